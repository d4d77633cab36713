"""Column generation and set partitioning for single and parallel machines."""
