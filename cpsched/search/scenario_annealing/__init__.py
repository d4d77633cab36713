"""List annealing on a sample average of the objective, where that has no closed form."""
