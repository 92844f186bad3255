"""What is derived from a model: floor, regions, tags and patches."""
