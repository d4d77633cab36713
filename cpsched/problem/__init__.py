"""Frozen problem data, its validation and the builder."""
