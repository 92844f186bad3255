"""Where to stand, and which way to look."""
