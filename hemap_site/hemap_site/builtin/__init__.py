"""Tanks made by code, for the demo, the tests and the benchmarks."""

from hemap_site.builtin.ballast import MAX_SIZE, builtin_model, builtin_tank, larger_tank
from hemap_site.builtin.stiffened import stiffened_model, stiffened_tank

__all__ = [
    "MAX_SIZE",
    "builtin_model",
    "builtin_tank",
    "larger_tank",
    "stiffened_model",
    "stiffened_tank",
]
