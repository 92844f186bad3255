"""Sightings gathered into objects."""

import numpy as np
import pytest

from hemap_estimation.detector.parting import by_bodies
from hemap_estimation.detector.sightings import Sighting
from hemap_estimation.detector.suspects import SightingLog

LINK = 0.07


def suspects_of(*cubes):
    """Each cube is the low corner of 6 cm of points, and whether they rest. Three views see it."""
    log, block = SightingLog(LINK), np.indices((5, 5, 5)).reshape(3, -1).T * 0.015
    for viewpoint in range(3):
        for corner, resting in cubes:
            log.add(
                Sighting(block + corner, 10.0, 0.06, resting, np.array([0, -0.6, 0]), viewpoint)
            )
    return log.suspects()


def test_a_top_whose_middle_is_hidden_is_part_of_what_stands_under_it():
    (suspect,) = suspects_of(((0, 0, 0), True), ((0, 0, 0.16), False))
    assert suspect.finding().size == pytest.approx([0.06, 0.06, 0.22])
    assert by_bodies(suspect, LINK) == []


def test_two_things_that_stand_as_near_are_two():
    assert len(suspects_of(((0, 0, 0), True), ((0.16, 0, 0), True))) == 2


def test_a_thing_that_hangs_well_above_another_is_its_own_finding():
    suspects = suspects_of(((0, 0, 0), True), ((0, 0, 0.3), False))
    assert [suspect.probability > 0.99 for suspect in suspects] == [True, True]
