"""The commands that simulate missions and run benchmarks."""
