"""A confined space as the robot knows it: surface, grid, regions, tags and camera."""

from hemap_common import moved

moved.install()
