"""Annealing on the machines' sequences, for one operation a job."""
