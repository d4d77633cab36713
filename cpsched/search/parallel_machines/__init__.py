"""Simulated annealing on the sequences of single and parallel machines."""
