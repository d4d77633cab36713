"""A problem from a planner's tables."""
