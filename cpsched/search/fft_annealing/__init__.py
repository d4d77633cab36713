"""Simulated annealing on parallel machines whose times have any law."""
