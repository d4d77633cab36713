"""Prices on jobs, and each machine's cheapest sequence."""
