"""The checks of what the camera sees against the site. Each raises `InputError` on a fault."""

import math

import cv2
import numpy as np

from hemap_bringup.preflight.lidar import scan_poses
from hemap_bringup.preflight.readings import Readings
from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, adjoint, invert, transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.depth.alignment import align
from hemap_estimation.observations import Frame, TagSighting, View
from hemap_estimation.recordings.bags.messages import decode_depth, decode_lens, decode_tags
from hemap_estimation.settings.depth import AlignmentSettings
from hemap_estimation.tags.start_pose import MAX_START_SIGMA, Fix, locate_robot
from hemap_site.site import Site

_MAX_SIZE_ERROR, _MAX_TILT_ERROR, _MAX_HEIGHT_ERROR = 0.05, 0.03, 0.02
"""A share of the tag's size, and radians and metres of the camera's mounting."""
_MAX_SHIFT, _MAX_TURN = 0.25, 0.15
"""Metres and radians between the tags' pose and the one at which the depth fits."""
_MIN_READINGS = 0.2
"""The share of the pixels that must have depth."""
_MIN_FIT = 0.8
"""Stricter than the detector: one wall and a floor fit a good part of many places."""
_PITCH_SEARCH = 0.1
_SEARCH = np.diag([0.03, _PITCH_SEARCH, 0.06, 0.06, 0.06, 0.03]) ** 2
"""Over the base's twist: wide enough to find a camera that is not mounted as tf says."""


def check_tag(site: Site, readings: Readings) -> str:
    """A listed tag is in view, has the listed size, and tells where the robot is."""
    sightings = _listed(site, readings)
    if not sightings:
        seen = ", ".join(f"{tag.family}:{tag.id}" for tag in readings.tags.last.detections)
        raise InputError(
            f"No listed {site.tags.family} tag is in view"
            + (f", only {seen}. " if seen else ". ")
            + "Switch the lamp on, and stand the robot 0.5 to 1 m from a tag that the site lists."
        )
    nearest = max(sightings, key=lambda sighting: np.ptp(sighting.corners, axis=0).max())
    scale = _printed_scale(site, readings, nearest)
    if scale is not None and abs(scale - 1) > _MAX_SIZE_ERROR:
        raise InputError(
            f"By the depth image, tag {nearest.id} is {1000 * scale * site.tags.size:.0f} mm wide, "
            f"not {1000 * site.tags.size:.0f} mm. Measure its black square, and print at 100%. "
            "If that is right, the depth's unit or calibration is wrong."
        )
    fix = _fix(site, readings)
    if fix is None:
        raise InputError(
            f"No pose on the floor explains how tag {nearest.id} looks. Check that each tag in "
            "view is upright and at its listed place, and check the camera's height and pitch."
        )
    x, y, yaw = fix.pose
    message = (
        f"Tag {nearest.id} puts the robot at ({x:.2f}, {y:.2f}, {yaw:.2f}), within "
        f"{fix.sigma:.2f} m, and {math.dist((x, y), site.start[:2]):.2f} m from the site's start."
    )
    if fix.sigma > MAX_START_SIGMA:
        message += " That is too rough for start:=tag. Move nearer, or bring two tags into view."
    return message


def check_depth_fit(site: Site, readings: Readings) -> str:
    """The depth image lies on the model, seen from where the robot is taken to be."""
    frame, base_from_depth = _frame(readings), readings.mounting(readings.depth_info)
    assert base_from_depth is not None
    if (share := float((frame.depth > 0).mean())) < _MIN_READINGS:
        raise InputError(
            f"Only {share:.0%} of the depth image has readings. Uncover the camera, switch its "
            "emitter on, and keep it 0.5 m from the nearest wall."
        )
    pose, origin = _standpoint(site, readings)
    map_from_base = pose.matrix(site.floor_z)
    shift = adjoint(invert(base_from_depth))
    view = View(frame, map_from_base @ base_from_depth, shift @ _SEARCH @ shift.T)
    aligned = align(site.surface, view, AlignmentSettings())
    if aligned.fit < _MIN_FIT:
        raise InputError(
            f"Seen from {origin}, {aligned.fit:.0%} of the depth lies on the model, and "
            f"{_MIN_FIT:.0%} is needed. Check that this is the right site, that the robot "
            "stands there, and that 16UC1 depth is in millimetres and 32FC1 in metres."
        )
    x, y, turn = Pose2D.from_matrix(
        invert(map_from_base) @ aligned.map_from_camera @ invert(base_from_depth)
    )
    if math.hypot(x, y) > _MAX_SHIFT or abs(turn) > _MAX_TURN:
        raise InputError(
            f"Seen from {origin}, the depth fits only if the robot is moved "
            f"{math.hypot(x, y):.2f} m and turned {turn:.2f} rad. Check that this is the right "
            "site, and that the robot and the tags are where it has them."
        )
    height, pitch = _height_and_pitch(aligned.map_from_camera, site.floor_z)
    told_height, told_pitch = _height_and_pitch(base_from_depth, 0.0)
    if abs(height - told_height) > _MAX_HEIGHT_ERROR or abs(pitch - told_pitch) > _MAX_TILT_ERROR:
        raise InputError(
            f"The camera is {height:.3f} m high and pitched {pitch:.3f} rad down, but tf says "
            f"{told_height:.3f} m and {told_pitch:.3f} rad. Stand the robot level, or launch with "
            f"camera_height:={height:.3f} camera_pitch:={pitch:.3f}."
        )
    return f"{aligned.fit:.0%} of the depth lies on the model."


def _standpoint(site: Site, readings: Readings) -> tuple[Pose2D, str]:
    if not site.tags.tags:
        return scan_poses(site, readings)[0], "where the lidar puts the robot"
    fix = _fix(site, readings)
    if fix and fix.sigma <= MAX_START_SIGMA:
        return fix.pose, "where the tags put the robot"
    return site.start, "the site's start"


def _listed(site: Site, readings: Readings) -> list[TagSighting]:
    ids = {tag.id for tag in site.tags.tags}
    return [tag for tag in decode_tags(readings.tags.last, site.tags.family) if tag.id in ids]


def _colour_camera(readings: Readings) -> Camera:
    return decode_lens(readings.colour_info.last, rectified=True).camera


def _frame(readings: Readings) -> Frame:
    lens = decode_lens(readings.depth_info.last)
    return Frame(0.0, lens.rectify(decode_depth(readings.depth.last)), lens.camera)


def _fix(site: Site, readings: Readings) -> Fix | None:
    mounting, camera = readings.mounting(readings.colour_info), _colour_camera(readings)
    assert mounting is not None
    sightings = _listed(site, readings)
    return locate_robot(sightings, site.tags, camera, mounting, site.floor_z, _PITCH_SEARCH)


def _printed_scale(site: Site, readings: Readings, sighting: TagSighting) -> float | None:
    """The tag's range by depth over its range by size; None if depth has no reading on it."""
    camera, frame = _colour_camera(readings), _frame(readings)
    rays = (sighting.corners - [camera.cx, camera.cy]) / [camera.fx, camera.fy]
    solved, _, centre = cv2.solvePnP(
        site.tags.corners(), rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
    )
    depth, colour = (readings.mounting(t) for t in (readings.depth_info, readings.colour_info))
    assert depth is not None and colour is not None
    point = transform(invert(depth) @ colour, centre.ravel())
    pixel, inside = frame.camera.project(point)
    if not (solved and inside):
        return None
    (left, top), side = np.rint(pixel - 3).astype(int).clip(0), 7
    patch = frame.depth[top : top + side, left : left + side]
    return float(np.median(patch[patch > 0]) / point[2]) if patch.any() else None


def _height_and_pitch(optical_frame: Array, floor_z: float) -> tuple[float, float]:
    return float(optical_frame[2, 3] - floor_z), -math.asin(optical_frame[2, 2])
