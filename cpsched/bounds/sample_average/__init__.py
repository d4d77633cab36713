"""A statistical bound: on average, the optimum over a sample is at most the true one."""
