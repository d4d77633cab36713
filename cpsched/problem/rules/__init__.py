"""A module for each shop rule, which reads and writes its keys."""
