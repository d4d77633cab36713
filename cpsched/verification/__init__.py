"""Checks a result against its problem. Only `reprove` uses a solver."""
