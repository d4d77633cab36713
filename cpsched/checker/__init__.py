"""Recomputes bounds from their witnesses. It shares no code with the methods that found them."""
