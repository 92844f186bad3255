"""Paths between viewpoints, the order of visits, and the limits that keep a robot safe."""
