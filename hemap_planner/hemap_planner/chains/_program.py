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
    dwell: Array | None = None
    travel: Array | None = None
    """(n,) and (n, n), in units of the least dwell. A step of the chain is then one such unit."""

    def loads(self, flows: Array) -> Array:
        """The share (n,) of each region's target that `flows` (n, n) between regions take up."""
        if self.dwell is None or self.travel is None:
            return flows.sum(axis=0) / self.target
        halves = flows * self.travel / 2
        return (
            flows.sum(axis=0) * self.dwell + halves.sum(axis=0) + halves.sum(axis=1)
        ) / self.target

    def load_matrix(self) -> Array:
        """(n, moves): the same as a linear map, for the flows on `np.nonzero(moves)`."""
        (heads, tails), unit = np.nonzero(self.moves), np.eye(len(self.target))
        loads = unit[:, tails]
        if self.dwell is not None and self.travel is not None:
            half = self.travel[heads, tails] / 2
            loads = loads * (self.dwell[tails] + half) + unit[:, heads] * half
        return loads / self.target[:, None]

    def objective(self, transitions: Array) -> float:
        measure = second_eigenvalue_modulus if self.modulus else second_eigenvalue
        return measure(transitions, self.target)

    def transitions(self, flows: Array) -> Array:
        """The chain with `flows` (n, n) between regions, which stays put for the rest."""
        moving = flows / self.target
        staying = 1 - moving.sum(axis=0)
        return moving.clip(0, 1) + np.diag(np.where(staying > 1e-14, staying, 0))
