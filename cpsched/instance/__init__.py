"""The problem as arrays: the shop, its costs, its structure, the decoder and the sampler."""
