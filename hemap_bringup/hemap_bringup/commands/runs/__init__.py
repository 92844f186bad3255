"""The commands that make, review and report runs."""
