"""A trial whose colour images are path-traced. It needs the extra `train`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, invert, perturb, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface
from hemap_estimation.observations import Photo, View
from hemap_estimation.recordings.images import unpack_colour
from hemap_estimation.training.rendering import parts, plate
from hemap_estimation.training.rendering.parts import Family, Part, Piece
from hemap_estimation.training.rendering.tracer import Tracer
from hemap_sim.replay.recording import RecordedTruth, TrialRecording
from hemap_sim.scene.debris import Debris
from hemap_sim.scene.objects import floor_height
from hemap_sim.scoring import Mission
from hemap_sim.sensors.colour_camera import ColourCamera
from hemap_sim.sensors.rig import COLOUR_CAMERA
from hemap_sim.settings import FIELD, Settings
from hemap_sim.world import World
from hemap_site.site import Site

_LOOKS = 3
"""Frames that show each object."""
_APART, _FROM_WALL = 0.4, 0.1
"""Metres."""
_POSE_SIGMA = np.full(6, 0.01)
_LAMP = np.array([0.03, -0.04, 0])
"""In the optical frame."""
_HORIZON = 300
"""The row above which an image is traced coarsely, since the floor there is out of reach."""


class TracedTrial(NamedTuple):
    """What is to be traced."""

    families: Sequence[Family]
    objects: int
    albedo: Array | None
    """Of the plate, as `plate.read_texture` gives it; None for new paint."""
    ranges: tuple[float, float]
    """Metres in plan, from the lens, between which each object is looked at."""


def traced_recording(site: Site, trial: TracedTrial, seed: int, visit: int = 0) -> TrialRecording:
    """Steel, depth and errors are the field trial's. A later `visit` finds the space clean."""
    rng, site = np.random.default_rng([seed, 9]), site.without_tags()
    settings = Settings.profile("default", FIELD)
    albedo = plate.new_paint(rng) if trial.albedo is None else trial.albedo
    cover, left = plate.plate(rng, albedo), _lay_out(site, trial, rng)
    debris = [Debris(name, parts.whole(part), 0.002, placement="floor") for name, part in left]
    world = World(site, [] if visit else debris, settings, seed, visit)
    # The tracer needs one piece, even in a clean space.
    pieces = [Piece(box(site.surface.bounds[0] - 1, (0.01,) * 3), np.zeros(5))]
    for (_, part), built in zip(left, world.objects, strict=False):
        ends = np.cumsum([len(piece.surface.vertices) for piece in part])
        for piece, vertices in zip(part, np.split(built.surface.vertices, ends), strict=False):
            pieces.append(Piece(Surface(vertices, piece.surface.faces), piece.finish))
    tracer, rng = Tracer(world.structure, cover, pieces), np.random.default_rng([seed, 10, visit])
    camera, views, looks = ColourCamera(rng), [], np.zeros(len(debris), int)
    targets = np.array([own.centre for own in debris])
    for pose, shown in _script(world, targets, trial.ranges, rng):
        world.carry(pose)
        photo = partial(_decoded, _photograph(tracer, camera, world.map_from_camera, rng))
        estimate = perturb(world.map_from_camera, rng.normal(0, _POSE_SIGMA))
        views.append(View(replace(world.frame(), photo=photo), estimate, np.diag(_POSE_SIGMA**2)))
        looks += shown
    drawn = [world.as_drawn(own) for own in world.objects]
    truth = RecordedTruth(world.objects, drawn, (looks[: len(drawn)] > 0).tolist(), world.sizes)
    return TrialRecording("path-traced", "flat", site, settings, views, truth, Mission(seed))


def _lay_out(site: Site, trial: TracedTrial, rng: np.random.Generator) -> list[tuple[str, Part]]:
    grid, chosen = site.grid, np.empty((0, 2))
    near = cv2.dilate((grid.region >= 0).view(np.uint8), np.ones((9, 9), np.uint8)) > 0
    for place in rng.permutation(
        grid.centres(*np.nonzero(near & (grid.wall_distance > _FROM_WALL)))
    ):
        if len(chosen) < trial.objects and (cdist([place], chosen) > _APART).all():
            chosen = np.vstack([chosen, place])
    places = np.column_stack([chosen, floor_height(site, chosen)])
    families = (trial.families[k % len(trial.families)] for k in range(len(places)))
    return [
        (family.__name__, parts.placed(family(rng), place, rng.uniform(0, math.tau)))
        for family, place in zip(families, places, strict=True)
    ]


def _script(
    world: World, targets: Array, ranges: tuple[float, float], rng: np.random.Generator
) -> list[tuple[Pose2D, Array]]:
    """Few poses that show each of `targets` (N, 3) often enough, with which (N,) each shows."""
    standpoints = world.standpoints(margin=0.02)
    poses, shown = [], []
    for x, y, z in rng.choice(standpoints, 3000):
        poses.append(Pose2D(x, y, rng.uniform(-math.pi, math.pi)))
        camera = poses[-1].matrix(z) @ world.base_from_camera
        pixels, inside = COLOUR_CAMERA.project(transform(invert(camera), targets))
        inside &= (abs(pixels - (640, 360)) < (580, 320)).all(axis=1)
        distance = np.linalg.norm(targets[:, :2] - camera[:2, 3], axis=1)
        inside &= (distance > ranges[0]) & (distance < ranges[1])
        inside[inside] = world.structure.visible(camera[:3, 3], targets[inside], 0.05)
        shown.append(inside)
    table, needed, script = np.array(shown), np.full(len(targets), _LOOKS), []
    while (gains := table @ (needed > 0).astype(int)).any():
        best = int(gains.argmax())
        script.append((poses[best], shown[best]))
        needed, table[best] = needed - shown[best], False
    return script


def _photograph(
    tracer: Tracer, camera: ColourCamera, pose: Array, rng: np.random.Generator
) -> bytes:
    lens, seed = COLOUR_CAMERA, int(rng.integers(2**30))
    lower = replace(lens, height=lens.height - _HORIZON, cy=lens.cy - _HORIZON)
    upper = tracer.render(replace(lens, height=_HORIZON).strided(4), pose, _LAMP, seed)
    image = np.vstack(
        [cv2.resize(upper, (lens.width, _HORIZON)), tracer.render(lower, pose, _LAMP, seed)]
    )
    coded = 255 * (image / np.mean(image) / 5) ** (1 / plate.GAMMA)
    pixels = camera.expose(coded.astype(np.float32), lens, np.zeros((2, 2, 2), np.float32), seed)
    return cv2.imencode(".png", pixels[..., ::-1])[1].tobytes()


def _decoded(image: bytes) -> Photo:
    return Photo(unpack_colour(image), COLOUR_CAMERA, np.eye(4))
