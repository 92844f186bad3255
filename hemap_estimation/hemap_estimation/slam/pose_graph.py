"""The sparse pose graph, on GTSAM."""

from collections.abc import Hashable
from typing import Any

import gtsam
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import adjoint, difference, invert
from hemap_estimation.slam.ekf import MOUNT, ROBOT, STRUCTURE, Ekf

_MOUNT_KEY = gtsam.symbol("c", 0)
_MOVED_TAG = 4.0
"""Sigmas from its listed pose at which a tag's prior has lost half of its weight."""


class PoseGraph:
    """Pose nodes, numbered from 0, with the camera's mounting and the tags that they saw."""

    def __init__(self, start: tuple[Array, Array], mount: tuple[Array, Array]) -> None:
        """Each argument is a pose with its covariance."""
        self.nodes = [0]
        self.tags: list[int] = []
        """Least recently seen first."""
        self._values = gtsam.Values()
        self._factors: list[Any] = []
        self._marginals: tuple[list[int], Array] | None = None
        for key, (pose, covariance) in ((_node_key(0), start), (_MOUNT_KEY, mount)):
            self._values.insert(key, gtsam.Pose3(pose))
            self._add_prior(key, pose, gtsam.noiseModel.Gaussian.Covariance(covariance))

    def add_tag(self, id: int, guess: Array, prior: tuple[Array, Array] | None) -> None:
        """The prior is robust, so that a tag that was moved is mapped where it now is."""
        self.tags.append(id)
        self._values.insert(_tag_key(id), gtsam.Pose3(guess))
        if prior is not None:
            loss = gtsam.noiseModel.mEstimator.Cauchy.Create(_MOVED_TAG)
            noise = gtsam.noiseModel.Gaussian.Covariance(prior[1])
            self._add_prior(_tag_key(id), prior[0], gtsam.noiseModel.Robust.Create(loss, noise))

    def add_node(
        self,
        guess: Array,
        local: dict[Hashable, Array],
        a: Array,
        b: Array,
        prior: tuple[Array, Array] | None = None,
        structure: tuple[Array, Array] | None = None,
    ) -> None:
        """Add a node, tied to the last by a local EKF's poses and `Ekf.likelihood`; optimise.

        `prior` is the node's pose with its covariance, and `structure` that of the local EKF's
        `STRUCTURE`.
        """
        seen = [key for key in local if isinstance(key, int)]
        self.tags = [id for id in self.tags if id not in seen] + seen
        self.nodes.append(self.nodes[-1] + 1)
        previous, node = map(_node_key, self.nodes[-2:])
        self._values.insert(node, gtsam.Pose3(guess))
        named: dict[Hashable, int] = {ROBOT: node, MOUNT: _MOUNT_KEY}
        if structure is not None and STRUCTURE in local:
            named[STRUCTURE] = key = _structure_key(self.nodes[-2])
            self._values.insert(key, gtsam.Pose3(structure[0]))
            self._add_prior(key, structure[0], gtsam.noiseModel.Gaussian.Covariance(structure[1]))
        keys = [previous, *(_tag_key(k) if isinstance(k, int) else named[k] for k in local)]
        self._factors.append(_relative_factor(keys, list(local.values()), a, b))
        if prior is not None:
            self._add_prior(node, prior[0], gtsam.noiseModel.Gaussian.Covariance(prior[1]))
        parameters = gtsam.GaussNewtonParams()
        parameters.setMaxIterations(5)
        parameters.setAbsoluteErrorTol(0.5)
        graph = _graph(self._factors)
        self._values = gtsam.GaussNewtonOptimizer(graph, self._values, parameters).optimize()
        self._marginals = None

    def prune_node(self) -> None:
        """Replace the oldest node by a factor on its neighbours."""
        number = self.nodes.pop(0)
        self._marginalise(_node_key(number))
        if self._values.exists(_structure_key(number)):
            self._marginalise(_structure_key(number))

    def prune_tag(self, id: int) -> None:
        self.tags.remove(id)
        self._marginalise(_tag_key(id))

    def posterior(self, node: int, tags: list[int]) -> Ekf:
        """The joint marginal of a node, the mounting and `tags`, in the map frame."""
        keys = [_node_key(node), _MOUNT_KEY, *map(_tag_key, tags)]
        order, covariance = self._joint()
        rows = (6 * np.array([order.index(key) for key in keys])[:, None] + np.arange(6)).ravel()
        names: list[Hashable] = [ROBOT, MOUNT, *tags]
        poses = [self._values.atPose3(key).matrix() for key in keys]
        return Ekf(dict(zip(names, poses, strict=True)), covariance[np.ix_(rows, rows)])

    def _joint(self) -> tuple[list[int], Array]:
        if self._marginals is None:
            keys = sorted(self._values.keys())
            information = _graph(self._factors).linearize(self._values).hessian(_ordering(keys))[0]
            self._marginals = keys, np.linalg.inv(information)
        return self._marginals

    def _add_prior(self, key: int, pose: Array, noise: Any) -> None:
        self._factors.append(gtsam.PriorFactorPose3(key, gtsam.Pose3(pose), noise))

    def _marginalise(self, key: int) -> None:
        # The other variables' marginals do not change, so those already computed stay valid.
        touching = [key in list(factor.keys()) for factor in self._factors]
        removed = [f for f, touches in zip(self._factors, touching, strict=True) if touches]
        self._factors = [
            f for f, touches in zip(self._factors, touching, strict=True) if not touches
        ]
        linear = _graph(removed).linearize(self._values)
        rest = linear.eliminatePartialSequential(_ordering([key]))[1]
        self._values.erase(key)
        for index in range(rest.size()):
            if len(rest.at(index).keys()):
                self._factors.append(gtsam.LinearContainerFactor(rest.at(index), self._values))


def _relative_factor(keys: list[int], means: list[Array], a: Array, b: Array) -> Any:
    """A joint Gaussian on poses relative to `keys[0]`; the mounting is relative to the robot."""

    def error(_: Any, values: Any, jacobians: Any) -> Array:
        anchor, *poses = (values.atPose3(key).matrix() for key in keys)
        anchor_from_map = invert(anchor)
        twists, by_anchor = [], []
        for key, mean, pose in zip(keys[1:], means, poses, strict=True):
            relative = pose if key == _MOUNT_KEY else anchor_from_map @ pose
            twists.append(difference(mean, relative))
            by_anchor.append(np.zeros((6, 6)) if key == _MOUNT_KEY else -adjoint(invert(relative)))
        if jacobians is not None:
            for index, block in enumerate([a @ np.vstack(by_anchor), *np.hsplit(a, len(means))]):
                jacobians[index] = np.asfortranarray(block)
        return a @ np.concatenate(twists) - b

    return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(len(b)), keys, error)


def _graph(factors: list[Any]) -> Any:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.add(factor)
    return graph


def _ordering(keys: list[int]) -> Any:
    ordering = gtsam.Ordering()
    for key in keys:
        ordering.push_back(key)
    return ordering


def _node_key(number: int) -> int:
    return gtsam.symbol("x", number)


def _structure_key(node: int) -> int:
    return gtsam.symbol("s", node)


def _tag_key(id: int) -> int:
    return gtsam.symbol("l", id)
