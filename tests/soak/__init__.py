"""Small nasty problems against brute force. From tests/: python -m soak --help."""
