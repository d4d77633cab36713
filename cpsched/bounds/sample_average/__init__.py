"""A statistical bound by sample average approximation (Mak, Morton and Wood, 1999)."""
