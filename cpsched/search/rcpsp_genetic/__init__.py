"""Genetic algorithm for the makespan of the RCPSP, with one mode or several."""
