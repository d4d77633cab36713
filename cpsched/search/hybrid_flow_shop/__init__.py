"""Simulated annealing on the job permutation of a hybrid flow shop."""
