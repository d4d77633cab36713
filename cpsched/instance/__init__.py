"""A problem as arrays and cost curves, shared by CP-SAT, the heuristics and the bounds."""
