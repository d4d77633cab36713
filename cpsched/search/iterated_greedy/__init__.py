"""Iterated greedy for the permutation flow shop (Ruiz and Stützle, 2007)."""
