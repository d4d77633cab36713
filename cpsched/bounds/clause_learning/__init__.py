"""A search of the machines' orders that learns clauses."""
