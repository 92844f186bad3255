"""The planner's reserve, against a battery that drains and cuts the motors as an OpenCR does."""

import math

import numpy as np
import pytest

from hemap_planner.mission import Status, run_mission
from hemap_planner.planner import Planner
from hemap_planner.routing.safeguards import BatteryGauge
from hemap_planner.settings import PlannerSettings
from hemap_sim.ros.battery import Battery

SPEED = 0.12
"""Metres a second along the straight lines, for Nav2's turns and waits. Plans assume 0.2."""


class Rover:
    def __init__(self, site, battery):
        self.site, self.battery, self.gauge = site, battery, BatteryGauge()
        self.pose, self.time, self.looks, self.stranded = site.start, 0, 0, False
        self._wait(1, driving=False)

    def status(self):
        entropy, nothing = np.full(len(self.site.patches), 1e-3), np.empty((0, 2))
        return Status(self.pose, self.time, entropy, 0.0, nothing, battery=self.gauge.charge)

    def go_to(self, waypoint):
        for pose in (*waypoint.via, waypoint.pose):
            self._wait(math.dist(self.pose[:2], pose[:2]) / SPEED, driving=True)
            if self.stranded:
                return False
            self.pose = pose
        return True

    def look(self):
        self._wait(3, driving=False)
        self.looks += 1

    def _wait(self, seconds, driving):
        for _ in range(math.ceil(seconds)):
            self.time += 1
            self.battery.drain(1, driving)
            self.gauge.add(self.time, self.battery.percentage, True)
            self.stranded |= not self.battery.powers_motors


def mission(site, battery, seed=0, **safeguards):
    values = {f"safeguards.{name}": value for name, value in safeguards.items()}
    settings = PlannerSettings.profile("paper", {"waypoints.candidates": 20, **values})
    robot = Rover(site, battery)
    return run_mission(Planner(site, site.patches, settings, seed), robot), robot


def test_the_motors_stop_six_seconds_after_eleven_volts():
    battery, powered = Battery(0.3, runtime=1000), []
    for _ in range(40):
        battery.drain(1, driving=False)
        powered.append(battery.powers_motors)
    # 11 V is 27.8%, which is passed in the 23rd second.
    assert powered.index(False) + 1 == 28 and not powered[-1]
    battery.charge = 1.0
    battery.drain(1, driving=False)
    assert battery.powers_motors


@pytest.mark.parametrize(
    ("seed", "charge", "runtime"), [(0, 1.0, 400), (1, 0.7, 700), (2, 0.5, 1500), (3, 0.42, 3000)]
)
def test_the_robot_is_home_before_the_cut_off(builtin_site, seed, charge, runtime):
    result, robot = mission(builtin_site, Battery(charge, runtime), seed)
    assert (result.reason, result.returned, robot.stranded) == ("battery low", True, False)
    assert robot.looks >= 3
    assert 0.3 < robot.battery.charge < (0.3 + charge) / 2 + 0.03


def test_a_reserve_of_zero_ignores_the_battery(two_rooms):
    result, robot = mission(two_rooms, Battery(0.35, 400), battery_reserve=0)
    assert robot.stranded and not result.returned
