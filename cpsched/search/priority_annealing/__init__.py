"""Annealing over the priorities of jobs, by which all machines of a shop choose."""
