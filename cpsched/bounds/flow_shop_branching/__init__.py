"""Branch and bound on the order of a permutation line, from both of its ends."""
