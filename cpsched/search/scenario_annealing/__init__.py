"""Annealing on shared scenarios, where the objective has no closed form."""
