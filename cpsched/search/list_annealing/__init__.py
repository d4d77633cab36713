"""Simulated annealing on an operation list: the general search, which takes every rule."""
