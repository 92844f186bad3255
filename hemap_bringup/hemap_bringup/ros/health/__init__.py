"""Checks that the other nodes and Nav2 are fit to carry a mission."""
