"""Places that look alike, on shapes whose symmetries are known by construction."""

import numpy as np
import pytest

from hemap_common.geometry.clustering import voxels
from hemap_common.geometry.poses import Pose2D, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.place.look_alikes import VOXEL, Readings, find_look_alikes

CENTRE = np.array([0, 0, 0.4])


def placed(surface, pose):
    return Surface(transform(pose, surface.vertices), surface.faces)


def room(length, width, *contents):
    """Closed, 1 m high and centred on the origin, with an off-centre pillar and a step."""
    pillar = box((0.3 * length, 0.25 * width, 0.5), (0.2, 0.2, 1))
    step = box((-0.3 * length, 0.3 * width, 0.15), (0.3, 0.3, 0.3))
    return merge([box((0, 0, 0.5), (length, width, 1)), pillar, step, *contents])


def scan(world, eyes, rng, noise=0.01):
    eyes = np.repeat(eyes, 6000 // len(eyes), axis=0)
    rays = rng.normal(size=eyes.shape)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    ranges = world.cast(eyes, rays).distance + rng.normal(0, noise, len(eyes))
    readings = Readings(eyes + rays * ranges[:, None], eyes).subset(ranges < 5)
    return readings.subset(voxels(readings.points, VOXEL)[0])


def places(site, readings, eye):
    found = [transform(placement, eye) for placement in find_look_alikes(site, readings)]
    return np.reshape(sorted(found, key=lambda place: place.round(1).tolist()), (-1, 3))


@pytest.mark.parametrize("seed", range(6))
def test_every_copy_of_a_room_is_found_at_any_turn_and_height_and_no_other(seed):
    rng = np.random.default_rng(seed)
    length, width = rng.uniform(1.2, 1.9, 2)
    origin = Pose2D(*rng.uniform(-5e6, 5e6, 2) * (seed % 2), rng.uniform(-3, 3)).matrix()
    turns = 0, np.pi, rng.choice([0, np.pi / 2, 0.7])
    poses = [origin @ Pose2D(3.03 * i, 0, turn).matrix() for i, turn in enumerate(turns)]
    poses.append(origin @ Pose2D(0.1, 0, 0).matrix(1.13))
    other = placed(room(length + 0.3, width), origin @ Pose2D(-3, 0, 0).matrix())
    site = merge([other, *(placed(room(length, width), pose) for pose in poses)])
    drill = placed(box((0.1, -0.3, 0.04), (0.2, 0.15, 0.08)), poses[0])
    eye = transform(poses[0], CENTRE)
    found = places(site, scan(merge([site, drill]), [eye], rng), eye)
    gaps = np.linalg.norm(found[:, None] - [transform(pose, CENTRE) for pose in poses[1:]], axis=2)
    assert len(found) == 3 and gaps.min(axis=0).max() < 0.03


@pytest.mark.parametrize(("side", "count"), [(0.4, 0), (0.04, 1)])
@pytest.mark.parametrize("here", [True, False])
def test_a_large_part_that_only_one_room_has_tells_two_apart(side, count, here):
    rooms = [room(1.6, 1.4, box((0.3, -0.4, 0.3), (side, side, side))), room(1.6, 1.4)]
    site = merge([rooms[not here], placed(rooms[here], Pose2D(2, 0, 0).matrix())])
    assert len(places(site, scan(site, [CENTRE], np.random.default_rng(0)), CENTRE)) == count


def test_a_place_that_fits_better_than_the_given_one_is_named():
    cluttered = room(1.6, 1.4, box((0.3, -0.4, 0.3), (0.4, 0.4, 0.4)))
    site = merge([cluttered, placed(room(1.6, 1.4), Pose2D(2, 0, 0).matrix())])
    readings = scan(room(1.6, 1.4), [CENTRE], np.random.default_rng(0))
    assert places(site, readings, CENTRE) == pytest.approx(np.array([[2, 0, 0.4]]), abs=0.03)


def test_a_bare_corridor_leaves_the_place_along_it_open():
    site = box((0, 0, 0.5), (30, 1, 1))
    found = places(site, scan(site, [CENTRE], np.random.default_rng(0)), CENTRE)
    assert len(found) > 3 and np.abs(found[:, 1]).max() < 0.03
