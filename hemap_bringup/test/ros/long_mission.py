"""`make bench-ros`: the default tree in the paper's tank with no tags, beside AMCL.

The same mission then runs in the embedded simulator, whose computing takes no mission time.
"""

import math
import os
import time

import numpy as np
import pytest
from amcl import amcl
from geometry_msgs.msg import PoseWithCovarianceStamped
from stack import Stack, simulation
from tracks import at_stamps_of, follow, position_errors, rms

from hemap_common.ros.geometry import seconds
from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import Entropy, Truth
from hemap_sim.scene.objects import place_objects
from hemap_sim.settings import TRIALS, Settings
from hemap_sim.trial import Trial
from hemap_site.store import save_site

SEED = int(os.environ.get("SEED", "1000"))
STEPS = int(os.environ.get("STEPS", "0"))
GOAL = float(os.environ.get("GOAL", "1"))
SPEED = float(os.environ.get("SPEED", "1"))
TRIAL = os.environ.get("TRIAL", "standard")


@pytest.fixture
def paper_tank(paper_site, tmp_path):
    site = save_site(paper_site.without_tags(), tmp_path / "site")
    with simulation(site=site, seed=SEED, trial=TRIAL, speed=SPEED):
        yield


def embedded_curve(site):
    """Seconds and coverage (K, 2) after each look and each move."""
    limits = {"mission.steps": STEPS, "mission.coverage_goal": GOAL}
    settings = Settings.profile("default", TRIALS[TRIAL] | limits)
    trial = Trial(site, place_objects(site, "tools", SEED, settings.world), settings, SEED)
    curve = []

    def note(*_):
        curve.append((trial.world.time, trial.detector.coverage()))

    trial.robot.on_move = note
    trial.run(on_look=note)
    return np.array(curve)


def time_to(curve, share):
    return curve[np.argmax(curve[:, 1] >= share), 0]


def test_a_mission_finds_tools_and_halves_amcls_error(ros, paper_tank, paper_site, tmp_path):
    with Stack() as stack:
        stack.status.last(timeout=300)
        truths = follow(stack, Truth, "simulator/truth")
        ours = follow(stack, PoseWithCovarianceStamped, "hemap/pose")
        coverages = []
        stack.node.create_subscription(
            Entropy,
            "hemap/entropy",
            lambda e: coverages.append((seconds(e.header.stamp), e.coverage)),
            LATCHED,
        )
        with amcl(stack, paper_site) as theirs:
            limits = {"steps": STEPS, "coverage_goal": GOAL}
            mission = stack.begin(tmp_path / "run", seed=SEED, timeout=3600, **limits)
            first, began = len(truths), time.monotonic()
            result = mission.result()
            true, took = np.array(truths[first:]), time.monotonic() - began
        found, planted, false = stack.score(result.findings)
        mishaps, home = stack.mishaps(), math.dist(stack.pose()[:2], paper_site.start[:2])

    errors = position_errors(true, ours)
    # AMCL gives a pose only as it corrects it, so it is scored at its best, and not interpolated.
    # Ours is, since its stamps may all fall between the scans'.
    shared = at_stamps_of(true, theirs)
    moves = np.hypot(*np.diff(true[:, 1:], axis=0).T)
    our_errors, their_errors = (position_errors(shared, track) for track in (ours, theirs))
    print(
        f"\n{TRIAL} trial, seed {SEED}, {STEPS} steps: {found} of {planted} found, {false} false, "
        f"{result.coverage:.1%} cleared\n"
        f"contacts with structure, with objects, and passes the wrong way: {mishaps}\n"
        f"{moves.sum():.0f} m in {np.ptp(true[:, 0]):.0f} s "
        f"simulated, {took:.0f} s by the clock; {home:.3f} m from the start\n"
        f"position error: {_summary(errors)}\n"
        f"at {len(shared)} of AMCL's updates, ours: {_summary(our_errors)}\n"
        f"at the same stamps, AMCL's: {_summary(their_errors)}\n"
        f"{result.report}"
    )
    curve = np.array(coverages)
    curve[:, 0] -= curve[0, 0]
    embedded = embedded_curve(paper_site.without_tags())
    for share in (0.5, 0.8, 0.9, 0.94, 0.95):
        if share <= min(curve[:, 1].max(), embedded[:, 1].max()):
            here, there = time_to(curve, share), time_to(embedded, share)
            print(f"{share:.0%}: {here:.0f} s, to {there:.0f} s embedded: {here / there:.2f}")
    print(f"embedded: home after {embedded[-1, 0]:.0f} s, {embedded[-1, 1]:.1%} cleared")
    assert result.error_code == result.NONE, result.error_msg
    assert mishaps == (0, 0, 0)
    if result.coverage > 0.9:
        assert found >= 0.8 * planted
    # Every second truth has a scan's stamp, so this many show that AMCL kept up with the drive.
    assert len(shared) >= 0.9 * np.count_nonzero(moves > 0.02) / 2, "AMCL missed scans."
    assert rms(our_errors) <= rms(their_errors) / 2


def _summary(errors):
    return f"{100 * rms(errors):.2f} cm RMS, {100 * errors.max():.2f} cm at most"
