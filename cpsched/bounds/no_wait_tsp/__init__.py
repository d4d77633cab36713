"""The no-wait flow shop as an asymmetric travelling salesman problem (Wismer, 1972)."""
