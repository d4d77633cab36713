"""Annealing on the decoder's list, under every shop rule, at mean times or on scenarios."""
