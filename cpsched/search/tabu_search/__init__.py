"""Tabu search with path relinking, for the makespan of job shops and flexible job shops."""
