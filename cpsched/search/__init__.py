"""Dispatching rules and local search."""
