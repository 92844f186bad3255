"""Which region to inspect next, and for how long."""
