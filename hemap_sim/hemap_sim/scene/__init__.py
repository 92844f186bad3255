"""The simulated space as it really is, and the objects that are left in it."""
