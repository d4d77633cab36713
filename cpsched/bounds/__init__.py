"""The lower bounds. Each folder's `method.py` says what it relaxes and why it is valid."""
