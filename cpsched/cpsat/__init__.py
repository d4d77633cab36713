"""Compilation to CP-SAT."""
