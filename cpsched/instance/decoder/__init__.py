"""From a list of operations to their times, under every shop rule."""
