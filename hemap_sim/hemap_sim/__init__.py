"""The embedded simulator, baselines and benchmarks."""
