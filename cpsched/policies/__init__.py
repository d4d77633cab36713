"""Dispatching while jobs arrive."""
