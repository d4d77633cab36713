"""Branch and bound with lazy clause generation."""
