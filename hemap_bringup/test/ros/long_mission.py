"""`make bench-ros`: 35 steps of the default tree in the paper's tank, scored against the truth."""

import math
import os
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from stack import Stack, simulation

from hemap_common.ros.geometry import planar_pose, seconds
from hemap_interfaces.msg import Truth

SEED = int(os.environ.get("SEED", "1000"))


@pytest.fixture
def paper_tank(shared):
    site = shared / "sites/ballast_tank/site.yaml"
    with simulation(site=site, seed=SEED):
        yield


def test_35_steps_find_four_tools_in_five(ros, paper_tank, paper_site, tmp_path):
    truths, estimates = [], []

    def keep(track, header, pose):
        track.append((seconds(header.stamp), *planar_pose(pose)[:2]))

    with Stack() as stack:
        subscribe = stack.node.create_subscription
        subscribe(Truth, "simulator/truth", lambda m: keep(truths, m.header, m.pose), 10)
        subscribe(
            PoseWithCovarianceStamped,
            "hemap/pose",
            lambda m: keep(estimates, m.header, m.pose.pose),
            10,
        )
        mission, began = (
            stack.begin(tmp_path / "run", steps=35, seed=SEED, timeout=3600),
            time.monotonic(),
        )
        first = len(truths)
        result = mission.result()
        found, planted, false = stack.score(result.findings)
        mishaps, home = stack.mishaps(), math.dist(stack.pose()[:2], paper_site.start[:2])

    true, estimated = np.array(truths[first:]), np.array(estimates)
    errors = np.hypot(
        *(true[:, i] - np.interp(true[:, 0], estimated[:, 0], estimated[:, i]) for i in (1, 2))
    )
    print(
        f"\nseed {SEED}: {found} of {planted} found, {false} false, {result.coverage:.1%} cleared\n"
        f"contacts with structure, with objects, and passes the wrong way: {mishaps}\n"
        f"{np.hypot(*np.diff(true[:, 1:], axis=0).T).sum():.0f} m in {np.ptp(true[:, 0]):.0f} s "
        f"simulated, {time.monotonic() - began:.0f} s by the clock; {home:.3f} m from the start\n"
        f"position error {np.sqrt(np.mean(errors**2)):.3f} m RMS, {errors.max():.3f} m at most\n"
        f"{result.report}"
    )
    assert result.error_code == result.NONE, result.error_msg
    assert found >= 0.8 * planted
    assert mishaps == (0, 0, 0)
