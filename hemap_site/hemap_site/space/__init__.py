"""The inside of a model in three dimensions: its compartments, openings and surface."""
