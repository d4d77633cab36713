"""Recomputes bounds from their witnesses, with no solver.

It reads the problem for itself. With the methods it shares only the formulas in `evaluation/`.
"""
