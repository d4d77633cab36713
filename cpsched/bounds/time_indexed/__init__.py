"""Prices on the capacity of machines and shifts."""
