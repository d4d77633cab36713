"""Tabu search on a longest path, for the makespan of shops."""
