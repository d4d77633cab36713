"""Instance generators and experiments."""
