"""The assignment relaxation of a makespan with a choice of machines."""
