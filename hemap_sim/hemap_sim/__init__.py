"""The embedded simulator, baselines and benchmarks."""

from hemap_common import moved

moved.install()
