"""The preflight's calibration, from a drive in the embedded simulator."""

import math

import numpy as np
import pytest

from hemap_bringup.calibration import Calibration, read_calibration, write_calibration
from hemap_bringup.preflight.drive import Drive, calibrate
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_common.sensors.camera import CameraSettings
from hemap_sim.sensors.rig import COLOUR_CAMERA
from hemap_sim.settings import Settings
from hemap_sim.world import World

MOUNT = CameraSettings().base_from_camera()
FAULTS = {"world.colour_lag": 0.08, "world.readout": 0.03, "world.mount_angle": math.radians(2)}


def calibrated(site, seed=0, speed=0.1, turn_rate=0.6):
    """What 40 s of swinging and rolling before a tag give, and the truth."""
    world = World(site, [], Settings.profile("default", FAULTS), seed)
    tag = max(site.tags.tags, key=lambda tag: tag.map_from_tag[0, 3]).map_from_tag
    side = math.atan2(tag[1, 2], tag[0, 2])
    world.true_pose = Pose2D(*tag[:2, 3] + 1.0 * tag[:2, 2], side + math.pi)
    world.drive(0, 0, 1.0)
    drive = Drive([], [])
    for tick in range(800):
        time = 0.05 * tick
        world.drive(speed * math.sin(0.5 * time), turn_rate * math.cos(2 * time), 0.05)
        drive.odometry.append((world.time, world.odometry))
        if tick % 3 == 0:
            drive.tags.append((world.time, world.tag_sightings()))
    truth = Calibration.of(world.base_from_camera, 0.08, 0.03)
    return calibrate(site, drive, COLOUR_CAMERA, MOUNT, MOUNT), truth


def test_the_angles_are_those_of_the_launch_arguments():
    camera, found = CameraSettings(), Calibration.of(MOUNT, 0, 0)
    expected = camera.forward, 0, camera.height, 0, camera.pitch, 0, 0, 0
    assert tuple(found.model_dump().values()) == pytest.approx(expected)
    turned = Calibration.of(Pose2D(0, 0.02, 0.1).matrix() @ MOUNT, 0, 0)
    assert (turned.yaw, turned.pitch, turned.roll) == pytest.approx((0.1, camera.pitch, 0))


@pytest.mark.parametrize("seed", range(3))
def test_a_drive_gives_the_mounting_and_the_timing(two_rooms, seed):
    found, truth = calibrated(two_rooms, seed)
    errors = np.subtract(*(list(own.model_dump().values()) for own in (found, truth)))
    assert np.abs(errors[:3]).max() < 0.015
    assert np.abs(errors[3:6]).max() < math.radians(1)
    assert np.abs(errors[6:]).max() < 0.012


@pytest.mark.parametrize(
    ("motion", "words"),
    [({"speed": 0, "turn_rate": 0}, "Swing the robot"), ({"speed": 0}, "Roll the robot")],
)
def test_a_drive_that_tells_too_little_is_refused(two_rooms, motion, words):
    with pytest.raises(InputError, match=words):
        calibrated(two_rooms, **motion)


def test_a_drive_with_no_tag_is_refused(two_rooms):
    drive = Drive([(0.0, Pose2D(0, 0, 0)), (1.0, Pose2D(0, 0, 1))], [(0.5, [])])
    with pytest.raises(InputError, match="No listed tag"):
        calibrate(two_rooms, drive, COLOUR_CAMERA, MOUNT, MOUNT)


def test_only_an_earlier_calibration_is_replaced(tmp_path):
    path, other = tmp_path / "calibration.yaml", tmp_path / "settings.yaml"
    for delay in (0.02, 0.05):
        write_calibration(path, Calibration.of(MOUNT, delay, 0))
        assert read_calibration(path).delay == delay
    other.write_text("mission: {steps: 3}")
    with pytest.raises(InputError, match="is no calibration"):
        write_calibration(other, read_calibration(path))
    assert other.read_text() == "mission: {steps: 3}"
