"""Writing a site as a folder that Gazebo loads with nothing else."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image

from hemap_common.arrays import Array
from hemap_common.files.folders import claim_folder, write_atomically
from hemap_common.geometry.poses import perturb, transform
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_sim.gazebo.burger import Burger, square_pixels
from hemap_sim.gazebo.markup import render
from hemap_sim.gazebo.painted_mesh import PLATE_MTL, painted_obj
from hemap_sim.scene.objects import Debris
from hemap_sim.scene.structure.paint import TEXEL, plate_picture
from hemap_sim.sensors.rig import COLOUR_CAMERA, DEPTH_CAMERA
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.site import Site
from hemap_site.tags.layout import TagLayout
from hemap_site.tags.patterns import tag_pattern

_FLAT, _ROBOT_REACH = 0.002, 0.4
"""Only faces between these heights above the floor can touch the robot."""
_SUNK, _PAPER = 0.035, 0.002
"""A tag this deep in a wall is brought out until it stands this far proud."""
_TEXELS_A_CELL = 32


def write_world(
    folder: Path,
    site: Site,
    objects: Sequence[Debris],
    settings: Settings,
    seed: int,
    force: bool = False,
) -> Path:
    """Fill a new `folder`, or with `force` an earlier one, and return the path of its `world.sdf`.

    As in the embedded simulator, `seed` puts the tags, the camera's mounting, the wheels and the
    start a little off what the robot is told. `burger.urdf` has the mounting that it is told.
    """
    truth = World(site, objects, settings, seed)
    patterns = {tag.id: tag_pattern(site.tags.family, tag.id) for tag in site.tags.tags}
    picture = plate_picture(settings.world.textures, seed)
    claim_folder(folder, "burger.urdf", force)
    (folder / "burger.urdf").write_text(Burger(settings.camera.base_from_camera()).urdf())
    for name in ("meshes", "tags"):
        (folder / name).mkdir()
    solids = list(_write_objects(folder, objects))
    distance_bias, turn_bias = 1 + np.random.default_rng([seed, 3]).uniform(-0.01, 0.01, 2)
    world = render(
        "world.sdf.jinja",
        settings=settings.gazebo,
        **_write_structure(folder, truth.structure, site.floor_z, picture),
        solids=solids,
        plates=list(_write_tags(folder, truth.tags, patterns, truth.structure)),
        robot=Burger(truth.base_from_camera),
        map_from_base=truth.start_estimate.matrix(site.floor_z),
        believed_radius=Burger.wheel_radius * distance_bias,
        believed_separation=Burger.wheel_separation * distance_bias / turn_bias,
        cameras=_cameras(settings),
    )
    listed = [{"name": s["label"], "mesh": s["uri"], "position": s["position"]} for s in solids]
    (folder / "objects.yaml").write_text(yaml.safe_dump(listed, default_flow_style=None))
    write_atomically(folder / "world.sdf", world.encode())
    return folder / "world.sdf"


def _write_structure(
    folder: Path, structure: Surface, floor_z: float, picture: Array
) -> dict[str, Any]:
    # STL is single precision, so meshes are written about their own centres.
    origin = np.append(structure.bounds.mean(axis=0)[:2], floor_z)
    local = Surface(structure.vertices - origin, structure.faces)
    (folder / "meshes/structure.obj").write_bytes(painted_obj(local, len(picture) * TEXEL))
    (folder / "meshes/plate.mtl").write_bytes(PLATE_MTL)
    Image.fromarray(picture).save(folder / "meshes/plate.jpg", quality=95)
    heights = local.corners[..., 2]
    walls = (heights.max(axis=1) > _FLAT) & (heights.min(axis=1) < _ROBOT_REACH)
    if walls.any():
        solid = Surface(local.vertices, local.faces[walls])
        (folder / "meshes/walls.stl").write_bytes(_two_sided(solid))
    size = np.ptp(structure.bounds, axis=0)[:2] + 2
    return {"origin": origin, "has_walls": walls.any(), "floor_size": size}


def _write_objects(folder: Path, objects: Sequence[Debris]) -> Iterator[dict[str, Any]]:
    for index, debris in enumerate(objects):
        # Users' names need not be unique, or fit for a file or for SDF.
        name = f"object_{index}"
        local = Surface(debris.surface.vertices - debris.centre, debris.surface.faces)
        (folder / f"meshes/{name}.stl").write_bytes(_two_sided(local))
        yield {
            "name": name,
            "label": debris.name,
            "uri": f"meshes/{name}.stl",
            "position": debris.centre.round(6).tolist(),
            "colour": np.round(np.divide(debris.colour, 255), 2),
        }


def _write_tags(
    folder: Path, layout: TagLayout, patterns: dict[int, Array], structure: Surface
) -> Iterator[dict[str, Any]]:
    for tag in layout.tags:
        pattern, uri = patterns[tag.id], f"tags/{layout.family}_{tag.id}.png"
        texture = pattern.repeat(_TEXELS_A_CELL, axis=0).repeat(_TEXELS_A_CELL, axis=1)
        Image.fromarray(texture).convert("RGB").save(folder / uri)
        side = layout.size * len(pattern) / (len(pattern) - 2)
        pose = _clear_of(structure, tag.map_from_tag, side)
        yield {"id": tag.id, "uri": uri, "side": side, "map_from_tag": pose}


def _clear_of(structure: Surface, map_from_tag: Array, side: float) -> Array:
    """The tag's pose, moved out along its normal if its error has sunk it into its wall."""
    steps = np.linspace(-side / 2, side / 2, 5)
    ahead = np.array([[x, y, _SUNK] for x in steps for y in steps])
    gaps = structure.cast(transform(map_from_tag, ahead), -map_from_tag[:3, 2]).distance
    return perturb(map_from_tag, np.array([0, 0, 0, 0, 0, max(_SUNK + _PAPER - gaps.min(), 0)]))


def _two_sided(surface: Surface) -> bytes:
    """Gazebo does not draw the back of a face, and CAD exports are wound any way."""
    return stl_bytes(Surface(surface.vertices, np.vstack([surface.faces, surface.faces[:, ::-1]])))


def _cameras(settings: Settings) -> list[dict[str, Any]]:
    def sensor(stream: str, kind: str, like: Camera, width: int, rate: float) -> dict[str, Any]:
        fov = round(2 * float(np.arctan(like.width / 2 / like.fx)), 7)
        camera = square_pixels(width, fov)
        return {"stream": stream, "type": kind, "camera": camera, "fov": fov, "rate": rate}

    gazebo = settings.gazebo
    return [
        sensor("depth", "depth_camera", DEPTH_CAMERA, DEPTH_CAMERA.width, gazebo.depth_rate),
        sensor("color", "camera", COLOUR_CAMERA, gazebo.colour_width, gazebo.colour_rate),
    ]
