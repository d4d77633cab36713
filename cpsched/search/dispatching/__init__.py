"""Dispatching rules: non-delay schedule generation under every shop rule, for first plans."""
