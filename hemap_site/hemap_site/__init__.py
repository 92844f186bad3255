"""A confined space as the robot knows it: surface, grid, regions, tags and camera."""
