"""The one convex program behind REMC, its reversible and symmetric forms, and FMMC."""

from dataclasses import dataclass

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.chains._metrics import second_eigenvalue, second_eigenvalue_modulus


class SolverError(Exception):
    """A solver gave no usable answer."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise the second eigenvalue over the chains on `moves` that keep `target` stationary."""

    moves: Array
    """(n, n) booleans, strongly connected, false on the diagonal."""
    target: Array
    """(n,), positive, summing to one."""
    reversible: bool = False
    """Require detailed balance. `moves` is then symmetric."""
    modulus: bool = False
    """Bound the eigenvalues from below as well, as FMMC does."""

    def objective(self, transitions: Array) -> float:
        measure = second_eigenvalue_modulus if self.modulus else second_eigenvalue
        return measure(transitions, self.target)

    def transitions(self, flows: Array) -> Array:
        """The chain with `flows` (n, n) between regions, which stays put for the rest."""
        moving = flows / self.target
        staying = 1 - moving.sum(axis=0)
        return moving.clip(0, 1) + np.diag(np.where(staying > 1e-14, staying, 0))
