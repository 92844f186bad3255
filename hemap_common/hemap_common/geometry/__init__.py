"""Poses, triangle surfaces and their rendering."""
