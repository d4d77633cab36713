"""Dynamic programming over subsets of jobs (Held and Karp, 1962), on parallel machines."""
