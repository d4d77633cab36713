"""Distributions from a log of actual times."""
