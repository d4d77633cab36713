"""A genetic search over lists of activities, for the makespan of projects."""
