"""The searches for good plans. Each folder's `method.py` says what it is and when it runs."""
