"""The two kinds of constraint in the interior-point method, each with its slack and multiplier."""

from abc import ABC, abstractmethod

import numpy as np

from hemap_common.arrays import Array


class Cone(ABC):
    """A constraint that an affine function of the point (f, g), its slack, be non-negative."""

    _constant: Array

    def start(self, point: Array) -> None:
        """Begin at `point`, with multipliers that put it on the central path."""
        self.slack = self._constant + self._apply(point)
        self.dual = self._invert(self.slack)

    def newton_matrix(self) -> Array:
        """This constraint's term (m + 1, m + 1) of the Newton matrix. It opens each iteration."""
        self._inverse = self._invert(self.slack)
        return self._curvature()

    def aim(self, centre: float | None) -> Array:
        """Its term (m + 1,) of the right-hand side: the predictor's, or the corrector's."""
        if centre is None:
            self._aim = np.zeros_like(self.dual)
        else:
            self._aim = centre * self._inverse - self._product(self._dual_step, self._slack_step)
        return self._adjoint(self._aim)

    def follow(self, step: Array) -> tuple[float, float]:
        """Work out what `step` does; return how fast the slack and the multiplier run out."""
        self._slack_step = self._apply(step)
        self._dual_step = self._aim - self.dual - self._product(self.dual, self._slack_step)
        return self._rate(self.slack, self._slack_step), self._rate(self.dual, self._dual_step)

    def duality_gap_after(self, primal: float, dual: float) -> float:
        slack = self.slack + primal * self._slack_step
        return float(np.vdot(slack, self.dual + dual * self._dual_step))

    def advance(self, primal: float, dual: float) -> None:
        self.slack = self.slack + primal * self._slack_step
        self.dual = self.dual + dual * self._dual_step

    @abstractmethod
    def _apply(self, point: Array) -> Array:
        """The linear part of the slack."""

    @abstractmethod
    def _adjoint(self, value: Array) -> Array:
        """The adjoint of `_apply`."""

    @abstractmethod
    def _curvature(self) -> Array:
        """The matrix of step -> adjoint(dual * apply(step) / slack)."""

    @abstractmethod
    def _product(self, left: Array, right: Array) -> Array:
        """left * right / slack."""

    @abstractmethod
    def _invert(self, value: Array) -> Array:
        """1 / value."""

    @abstractmethod
    def _rate(self, value: Array, step: Array) -> float:
        """The largest entry, or eigenvalue, of -step / value."""


class FlowBounds(Cone):
    """Flows are non-negative, and the probabilities of leaving, `leaving @ f`, are at most one."""

    def __init__(self, leaving: Array) -> None:
        self._leaving = leaving
        regions, self._moves = leaving.shape
        self._constant = np.r_[np.zeros(self._moves), np.ones(regions)]

    def _apply(self, point: Array) -> Array:
        return np.concatenate([point[:-1], -self._leaving @ point[:-1]])

    def _adjoint(self, value: Array) -> Array:
        return np.append(value[: self._moves] - value[self._moves :] @ self._leaving, 0)

    def _curvature(self) -> Array:
        ratio = self.dual * self._inverse
        matrix = np.diag(np.append(ratio[: self._moves], 0))
        matrix[:-1, :-1] += (self._leaving.T * ratio[self._moves :]) @ self._leaving
        return matrix

    def _product(self, left: Array, right: Array) -> Array:
        return left * right * self._inverse

    def _invert(self, value: Array) -> Array:
        return 1 / value

    def _rate(self, value: Array, step: Array) -> float:
        return float((-step / value).max())


class SpectrumBound(Cone):
    """sign L(f) + (offset - g) I is positive semidefinite, where L(f) = A diag(f) A'."""

    def __init__(self, vectors: Array, sign: int, offset: float) -> None:
        self._vectors, self._sign = vectors, sign
        self._identity = np.eye(len(vectors))
        self._constant = offset * self._identity

    def _apply(self, point: Array) -> Array:
        laplacian = (self._vectors * point[:-1]) @ self._vectors.T
        return self._sign * laplacian - point[-1] * self._identity

    def _adjoint(self, value: Array) -> Array:
        along_moves = (self._vectors * (value @ self._vectors)).sum(axis=0)
        return np.append(self._sign * along_moves, -value.trace())

    def _curvature(self) -> Array:
        vectors = self._vectors
        matrix = np.empty((vectors.shape[1] + 1,) * 2)
        matrix[:-1, :-1] = (vectors.T @ self.dual @ vectors) * (vectors.T @ self._inverse @ vectors)
        matrix[-1] = matrix[:, -1] = -self._adjoint(self.dual @ self._inverse)
        return matrix

    def _product(self, left: Array, right: Array) -> Array:
        product = left @ right @ self._inverse
        return (product + product.T) / 2

    def _invert(self, value: Array) -> Array:
        whiten = np.linalg.inv(np.linalg.cholesky(value))
        return whiten.T @ whiten

    def _rate(self, value: Array, step: Array) -> float:
        whiten = np.linalg.inv(np.linalg.cholesky(value))
        return float(-np.linalg.eigvalsh(whiten @ step @ whiten.T)[0])
