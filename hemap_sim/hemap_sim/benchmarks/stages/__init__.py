"""The timings of single stages, for `hemap bench speed`."""
