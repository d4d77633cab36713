"""Simulated annealing on job priorities, for job costs in crowded job shops."""
