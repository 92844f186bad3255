"""`make bench-ros`: a mission of the default tree in the paper's tank with no tags, beside AMCL."""

import math
import os
import time

import numpy as np
import pytest
from amcl import amcl
from geometry_msgs.msg import PoseWithCovarianceStamped
from stack import Stack, simulation
from tracks import at_stamps_of, follow, position_errors, rms

from hemap_interfaces.msg import Truth
from hemap_site.store import save_site

WHOLE_MISSION = 35
SEED = int(os.environ.get("SEED", "1000"))
STEPS = int(os.environ.get("STEPS", WHOLE_MISSION))
TRIAL = os.environ.get("TRIAL", "standard")


@pytest.fixture
def paper_tank(paper_site, tmp_path):
    site = save_site(paper_site.without_tags(), tmp_path / "site")
    with simulation(site=site, seed=SEED, trial=TRIAL):
        yield


def test_a_mission_finds_tools_and_halves_amcls_error(ros, paper_tank, paper_site, tmp_path):
    with Stack() as stack:
        stack.status.last(timeout=300)
        truths = follow(stack, Truth, "simulator/truth")
        ours = follow(stack, PoseWithCovarianceStamped, "hemap/pose")
        with amcl(stack, paper_site) as theirs:
            mission = stack.begin(tmp_path / "run", steps=STEPS, seed=SEED, timeout=3600)
            first, began = len(truths), time.monotonic()
            result = mission.result()
            true, took = np.array(truths[first:]), time.monotonic() - began
        found, planted, false = stack.score(result.findings)
        mishaps, home = stack.mishaps(), math.dist(stack.pose()[:2], paper_site.start[:2])

    errors = position_errors(true, ours)
    # AMCL gives a pose only as it corrects it, so it is scored at its best, and not interpolated.
    shared = at_stamps_of(true, ours, theirs)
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
    assert result.error_code == result.NONE, result.error_msg
    assert mishaps == (0, 0, 0)
    if STEPS >= WHOLE_MISSION:
        assert found >= 0.8 * planted
    # Every second truth has a scan's stamp, so this many show that AMCL kept up with the drive.
    assert len(shared) >= 0.9 * np.count_nonzero(moves > 0.02) / 2, "AMCL missed scans."
    assert rms(our_errors) <= rms(their_errors) / 2


def _summary(errors):
    return f"{100 * rms(errors):.2f} cm RMS, {100 * errors.max():.2f} cm at most"
