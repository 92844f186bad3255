"""Each fault is planted in what the simulated robot's sensors say, and must be named alone."""

import math
import re
from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np
import pytest

from hemap_bringup.preflight import Readings, Topic, run_checks
from hemap_common.geometry.poses import Pose2D
from hemap_common.sensors.camera import CameraSettings
from hemap_sim.sensors.rig import COLOUR_CAMERA, DEPTH_CAMERA
from hemap_sim.settings import Settings
from hemap_sim.world import World


def topic(name, frame="", rate=10, age=0.03, **fields):
    heard = Topic(name)
    for time in 100 + np.arange(6) / rate:
        stamp = Fields(sec=int(time), nanosec=int(time % 1 * 1e9))
        heard.add(Fields(header=Fields(stamp=stamp, frame_id=frame), **fields), time + age)
    return heard


def image(pixels, encoding):
    height, width = pixels.shape[:2]
    return {
        "width": width,
        "height": height,
        "encoding": encoding,
        "is_bigendian": False,
        "step": pixels[0].nbytes,
        "data": pixels.tobytes(),
    }


def info(camera):
    return {
        "width": camera.width,
        "height": camera.height,
        "k": [camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1],
        "p": [0] * 12,
        "d": [],
        "distortion_model": "plumb_bob",
        "roi": Fields(width=0, height=0),
        "binning_x": 0,
        "binning_y": 0,
    }


def frames(mounting):
    known = {"optical": mounting, "base_scan": np.eye(4), "base_footprint": np.eye(4)}
    return lambda target, source, static: known.get(source)


def listen(site, settings):
    """What a sound robot gives, 0.8 m from a tag and a little to its side."""
    world = World(site, [], settings, seed=1)
    tag = min(site.tags.tags, key=lambda tag: math.dist(tag.map_from_tag[:2, 3], site.start[:2]))
    side = math.atan2(tag.map_from_tag[1, 2], tag.map_from_tag[0, 2]) + 0.25
    x, y = tag.map_from_tag[:2, 3] + 0.8 * np.array([math.cos(side), math.sin(side)])
    world.true_pose = Pose2D(x, y, side + math.pi)
    detections = [
        Fields(family="tag36h11", id=s.id, corners=[Fields(x=u, y=v) for u, v in s.corners + 0.5])
        for s in next(filter(None, (world.tag_sightings() for _ in range(5))))
    ]
    millimetres = np.rint(world.depth() * 1000).astype(np.uint16)
    return Readings(
        odom=topic("/odom", "odom", child_frame_id="base_footprint"),
        scan=topic("/scan", "base_scan"),
        depth=topic("/depth", "optical", **image(millimetres, "16UC1")),
        depth_info=topic("/depth_info", "optical", **info(DEPTH_CAMERA)),
        colour=topic("/colour", "optical", **image(world.photo().pixels, "rgb8")),
        colour_info=topic("/colour_info", "optical", **info(COLOUR_CAMERA)),
        tags=topic("/detections", "optical", detections=detections),
        battery=topic("/battery_state", percentage=87.0, present=True),
        lookup=frames(CameraSettings().base_from_camera()),
        cmd_vel="/cmd_vel",
        driven=True,
    )


@pytest.fixture(scope="module")
def sound(two_rooms):
    return listen(two_rooms, Settings())


def failures(site, readings):
    return {c.name: c.message for c in run_checks(site, readings) if c.outcome == "failed"}


def changed(heard, **changes):
    fields = {**vars(heard.last), **changes}
    return topic(heard.name, fields.pop("frame", fields.pop("header").frame_id), **fields)


def test_a_sound_robot_passes_every_check(two_rooms, sound):
    assert {check.outcome for check in run_checks(two_rooms, sound)} == {"ok"}


@pytest.mark.parametrize(
    ("sensor", "fault", "check", "words"),
    [
        ("scan", {"rate": 1}, "rates", "'/scan' comes at 1.0 Hz"),
        ("depth", {"age": 37.0}, "clocks", "'/depth' are 37.0 s behind"),
        ("odom", {"age": -0.5}, "clocks", "'/odom' are 0.5 s ahead"),
        ("depth", {"encoding": "rgb8"}, "encodings", "'/depth'.*Use 16UC1"),
        ("depth_info", {"k": [0] * 9}, "intrinsics", "'/depth_info'.*not calibrated"),
        ("colour_info", info(COLOUR_CAMERA.strided(2)), "intrinsics", "640 x 360.*1280 x 720"),
        ("depth_info", {"frame": "d435"}, "tf", "from 'base_footprint' to 'd435'"),
        ("depth_info", {"frame": "base_scan"}, "tf", "must be in an optical frame"),
        ("depth", {"data": bytes(424 * 240 * 2)}, "depth fit", "Only 0% .* Uncover"),
        ("colour", {"data": b"\x10" * (1280 * 720 * 3)}, "light", "100% is too dark.*lamp on"),
        ("colour", {"data": b"\xff" * (1280 * 720 * 3)}, "light", "100% is burnt out.*Dim"),
        ("battery", {"percentage": 20.0}, "battery", "20%. Charge"),
    ],
)
def test_a_fault_in_one_topic_is_named(two_rooms, sound, sensor, fault, check, words):
    found = failures(
        two_rooms, replace(sound, **{sensor: changed(getattr(sound, sensor), **fault)})
    )
    assert list(found) == [check]
    assert re.search(words, found[check])


def test_a_silent_topic_is_named_with_its_likely_name(two_rooms, sound):
    readings = replace(sound, depth=Topic("/depth", ("/d435/depth",)), driven=False)
    found = failures(two_rooms, readings)
    assert list(found) == ["topics"]
    assert all(name in found["topics"] for name in ("'/depth'", "/d435/depth?", "'/cmd_vel'"))


def test_a_tag_that_the_last_image_missed_is_still_in_view(two_rooms, sound):
    tags = Topic(sound.tags.name)
    for message in (sound.tags.last, changed(sound.tags, detections=[]).last):
        tags.add(message, now=0.0)
    assert not failures(two_rooms, replace(sound, tags=replace(sound.tags, last=tags.last)))


def test_an_unlisted_tag_is_no_tag(two_rooms, sound):
    stray = Fields(**{**vars(sound.tags.last.detections[0]), "id": 500})
    found = failures(two_rooms, replace(sound, tags=changed(sound.tags, detections=[stray])))
    assert "No listed 36h11 tag is in view, only tag36h11:500" in found["tag"]


def test_a_tag_printed_too_small_is_measured(two_rooms):
    printed = replace(two_rooms, tags=replace(two_rooms.tags, size=0.9 * two_rooms.tags.size))
    found = failures(two_rooms, listen(printed, Settings()))
    measured = int(re.search(r"is (\d+) mm wide", found["tag"])[1])
    assert measured == pytest.approx(1000 * printed.tags.size, rel=0.04)


def test_a_knocked_camera_gets_its_true_pitch(two_rooms):
    readings = listen(two_rooms, Settings.profile("default", {"camera.pitch": 0.23}))
    pitch = re.search(r"camera_pitch:=([\d.]+\d)", failures(two_rooms, readings)["depth fit"])[1]
    assert float(pitch) == pytest.approx(0.23, abs=0.015)


def test_a_robot_that_sees_no_tag_and_is_not_at_the_start_does_not_fit(two_rooms, sound):
    found = failures(two_rooms, replace(sound, tags=changed(sound.tags, detections=[])))
    assert "Seen from the site's start" in found["depth fit"]


def test_a_robot_without_a_battery_topic_may_go(two_rooms, sound):
    checks = run_checks(two_rooms, replace(sound, battery=Topic("/battery_state")))
    assert [check.name for check in checks if check.outcome != "ok"] == ["battery"]
    assert checks[-1].outcome == "skipped"
