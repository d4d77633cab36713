"""Destructive lower bound for the permutation flow shop, by branch and bound from both ends."""
