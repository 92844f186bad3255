"""A run's visits: each is stored like a run of its own, and they are combined when it is read."""
