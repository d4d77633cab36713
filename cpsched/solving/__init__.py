"""Methods chosen by structure, run on one clock, and the results that they add up to."""
