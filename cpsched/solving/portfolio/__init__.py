"""The methods, and how they share the clock and the workers."""
