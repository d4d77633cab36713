"""Annealing on a list of all operations, for any shop."""
