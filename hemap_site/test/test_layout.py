"""Poses, the camera, surface queries, the cloud's index and the grid, against plain versions."""

import math

import numpy as np
import pytest

from hemap_common.geometry.poses import transform
from hemap_site.layout.grid import wall_distance_of
from hemap_site.tags.layout import Tag, TagLayout


def test_a_tag_is_read_from_its_front():
    tag = Tag.upright(0, np.array([1, 0, 0.2]), math.pi)
    lower_left = transform(tag.map_from_tag, TagLayout("36h11", 0.2, (tag,)).corners())[0]
    assert lower_left == pytest.approx([1, 0.1, 0.1])


def test_near_misses_no_patch(builtin_site):
    cloud, rng = builtin_site.patches, np.random.default_rng(2)
    for position, radius in zip(rng.uniform(-3, 9, (60, 2)), rng.uniform(0, 3, 60), strict=True):
        found = cloud.near(position, radius)
        distance = np.linalg.norm(cloud.points[:, :2] - position, axis=1)
        assert np.isin(np.flatnonzero(distance <= radius), found).all()
        assert len(np.unique(found)) == len(found)
        assert (distance[found] < 1.42 * (radius + 0.25)).all()


def test_wall_distance_is_that_to_the_nearest_blocked_square():
    free = np.random.default_rng(3).random((20, 30)) > 0.03
    blocked = np.argwhere(np.pad(~free, 1, constant_values=True)) - 1
    gaps = (np.abs(np.indices(free.shape).reshape(2, -1).T[:, None] - blocked) - 0.5).clip(0)
    np.testing.assert_allclose(
        wall_distance_of(free).ravel(), np.linalg.norm(gaps, axis=2).min(axis=1)
    )
