"""Iterated greedy search over the order of the jobs on a line."""
