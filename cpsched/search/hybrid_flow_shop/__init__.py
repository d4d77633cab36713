"""Annealing over the order in which jobs enter stages of parallel machines."""
