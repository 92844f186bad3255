"""Flat objects, found by colour on the level faces of a site."""
