"""A plant's bound from prices on its machines and resources, through time."""
