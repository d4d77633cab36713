"""Bożejko's tabu searches."""
