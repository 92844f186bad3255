"""The parameters by which a node finds its site."""
