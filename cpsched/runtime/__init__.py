"""Clocks, threads and compiled kernels. Nothing here knows about schedules."""
