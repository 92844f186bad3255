"""The list of checks, and those that need only the messages."""

import math
import statistics
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from hemap_bringup.preflight.lidar import check_scan
from hemap_bringup.preflight.light import check_light
from hemap_bringup.preflight.readings import Readings, Topic
from hemap_bringup.preflight.scene import check_depth_fit, check_tag
from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.messages import decode_colour, decode_depth, decode_lens
from hemap_planner.routing.safeguards import BatteryGauge
from hemap_site.site import Site

_MAX_AGE, _MAX_LEAD = 1.0, 0.1
"""Seconds. The SLAM drops a measurement that is older than this."""
_MIN_CHARGE = 0.5
_Sensors = list[tuple[Topic, float, str]]
"""Each topic, its least rate in Hz, and what publishes it."""
_MAX_PITCH = 1.2
"""Radians. A camera's z axis that is steeper is the up axis of a body frame."""


class Check(NamedTuple):
    name: str
    outcome: Literal["ok", "failed", "skipped"]
    message: str


def run_checks(site: Site, readings: Readings) -> list[Check]:
    """A check that rests on a failed one is skipped, so that each fault is named once."""
    checks: list[Check] = []

    def run(name: str, check: Callable[[], str], *needs: str) -> None:
        unmet = [done.name for done in checks if done.name in needs and done.outcome != "ok"]
        if unmet:
            checks.append(Check(name, "skipped", f"It needs: {', '.join(unmet)}."))
            return
        try:
            checks.append(Check(name, "ok", check()))
        except InputError as error:
            checks.append(Check(name, "failed", str(error)))

    sensors = _sensors(readings, tagged=bool(site.tags.tags))
    run("topics", lambda: _verdict(_silent(readings, sensors), "Every topic is heard."))
    run("rates", lambda: _verdict(_slow(sensors), "Every topic is quick enough."), "topics")
    run("clocks", lambda: _verdict(_skewed(sensors), "Stamps agree with this clock."), "topics")
    run("encodings", lambda: _verdict(_undecodable(readings), "Both images decode."), "topics")
    run("intrinsics", lambda: _verdict(_uncalibrated(readings), "They fit the images."), "topics")
    run("tf", lambda: _verdict(_unlinked(readings), "It links every sensor to odom."), "topics")
    run("light", lambda: check_light(readings), "topics", "encodings")
    camera = "encodings", "intrinsics", "tf"
    if site.tags.tags:
        run("tag", lambda: check_tag(site, readings), *camera)
    else:
        run("lidar fit", lambda: check_scan(site, readings), "tf")
    run("depth fit", lambda: check_depth_fit(site, readings), *camera, "lidar fit")
    return [*checks, _battery(readings.battery)]


def _verdict(faults: Iterator[str], success: str) -> str:
    if found := list(faults):
        raise InputError("\n".join(found))
    return success


def _sensors(readings: Readings, tagged: bool) -> _Sensors:
    return [
        (readings.odom, 8, "the robot's base driver"),
        (readings.scan, 3, "the lidar's driver"),
        (readings.depth, 2, "the camera's driver"),
        (readings.depth_info, 0, "the camera's driver"),
        (readings.colour, 2, "the camera's driver"),
        (readings.colour_info, 0, "the camera's driver"),
        *([(readings.tags, 1, "apriltag_ros on the colour image")] if tagged else []),
    ]


def _silent(readings: Readings, sensors: _Sensors) -> Iterator[str]:
    for topic, _, source in sensors:
        if topic.last is None:
            others = f" ({', '.join(topic.alternatives)}?)" if topic.alternatives else ""
            yield f"Nothing came on '{topic.name}'. Start {source}, or name its topic{others}."
    if not readings.driven:
        yield (
            f"Nothing takes a Twist from '{readings.cmd_vel}'. Start the robot's base driver; "
            "on a TurtleBot3, with enable_stamped_cmd_vel false."
        )


def _slow(sensors: _Sensors) -> Iterator[str]:
    for topic, least, source in sensors:
        span = max(topic.stamps) - min(topic.stamps)
        rate = (len(topic.stamps) - 1) / span if span > 0 else 0
        if round(rate, 1) < least:
            yield (
                f"'{topic.name}' comes at {rate:.1f} Hz, and {least} Hz is needed. Raise the rate "
                f"of {source}. For images, use a USB 3 port, and run this on the robot."
            )


def _skewed(sensors: _Sensors) -> Iterator[str]:
    for topic, least, _ in sensors:
        age = statistics.median(topic.ages) if least else 0
        if not -_MAX_LEAD <= age <= _MAX_AGE:
            yield (
                f"The stamps on '{topic.name}' are {abs(age):.1f} s "
                f"{'behind' if age > 0 else 'ahead of'} this computer's clock. Synchronise the "
                "computers with chrony, and give every node the same use_sim_time."
            )


def _undecodable(readings: Readings) -> Iterator[str]:
    for topic, decode in ((readings.depth, decode_depth), (readings.colour, decode_colour)):
        try:
            decode(topic.last)
        except InputError as error:
            yield f"'{topic.name}': {error}"


def _uncalibrated(readings: Readings) -> Iterator[str]:
    pairs = (readings.depth, readings.depth_info), (readings.colour, readings.colour_info)
    for images, info in pairs:
        try:
            camera = decode_lens(info.last).camera
        except InputError as error:
            yield f"'{info.name}': {error}"
            continue
        width, height = images.last.width, images.last.height
        if (camera.width, camera.height) != (width, height):
            yield (
                f"'{info.name}' is for {camera.width} x {camera.height}, but the images on "
                f"'{images.name}' are {width} x {height}. Use the calibration for that size."
            )


def _unlinked(readings: Readings) -> Iterator[str]:
    odom, base = readings.odom.last.header.frame_id, readings.odom.last.child_frame_id
    if readings.lookup(odom, base, False) is None:
        yield f"tf has no '{odom}' -> '{base}'. Have the source of '{readings.odom.name}' send it."
    for topic in (readings.scan, readings.depth_info, readings.colour_info):
        frame, mounting = topic.last.header.frame_id, readings.mounting(topic)
        if mounting is None:
            yield (
                f"No static transform leads from '{base}' to '{frame}', the frame of "
                f"'{topic.name}'. Publish that sensor's mounting."
            )
        elif topic is not readings.scan and abs(mounting[2, 2]) > math.sin(_MAX_PITCH):
            yield (
                f"The z axis of '{frame}' is upright, so the camera would look at the roof or "
                f"straight down. '{topic.name}' must be in an optical frame, with z forward."
            )


def _battery(topic: Topic) -> Check:
    gauge = BatteryGauge()
    if topic.last is not None:
        gauge.add(0.0, topic.last.percentage, topic.last.present)
    if gauge.charge is None:
        message = f"'{topic.name}' gives no charge, so a low battery will not send the robot home."
        return Check("battery", "skipped", message)
    if gauge.charge < _MIN_CHARGE:
        return Check("battery", "failed", f"It is at {gauge.charge:.0%}. Charge it.")
    return Check("battery", "ok", f"It is at {gauge.charge:.0%}.")
