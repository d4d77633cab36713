"""Column generation for parallel machines whose times have any law."""
