"""Lagrangian relaxation of the workload constraints, for job costs in shops of any size."""
