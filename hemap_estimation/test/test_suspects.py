"""Sightings gathered into objects."""

import numpy as np
import pytest

from hemap_estimation.detector.parting import by_bare_floor, by_bodies
from hemap_estimation.detector.sightings import Sighting
from hemap_estimation.detector.suspects import SightingLog, Suspect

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


def test_pieces_that_near_frames_showed_are_one_if_a_farther_frame_showed_the_whole():
    bar = np.indices((21, 3, 3)).reshape(3, -1).T * 0.015
    log, near, far = SightingLog(LINK), np.array([0.15, -1.1, 0]), np.array([0.15, -1.4, 0])
    for piece in (bar[bar[:, 0] < 0.1], bar[bar[:, 0] > 0.2]):
        log.add(Sighting(piece, 10.0, 0.03, True, near, 0))
    assert len(log.suspects()) == 2
    log.add(Sighting(bar[bar[:, 0] < 0.17], 10.0, 0.03, True, far, 1))
    assert len(log.suspects()) == 1


def two_ends(*far):
    """Two blocks, 10 cm apart along x, seen from near; and the patches under and between them."""
    block = np.indices((4, 4, 4)).reshape(3, -1).T * 0.015
    ends = np.vstack([block, block + np.array([0.145, 0, 0])])
    sightings = [Sighting(ends, 14.0, 0.05, True, np.array([0.1, -0.9, 0]), n) for n in range(2)]
    sightings += [Sighting(points, 9.0, 0.05, True, np.array([0.1, -2, 0]), 2) for points in far]
    return Suspect(sightings), np.indices((9, 3)).reshape(2, -1).T * 0.025


def test_only_floor_that_was_seen_bare_parts_an_object():
    suspect, patches = two_ends()
    between = (patches[:, 0] > 0.06) & (patches[:, 0] < 0.14)
    assert len(by_bare_floor(suspect, patches, between)) == 2
    assert len(by_bare_floor(suspect, patches, between & False)) == 1
    assert by_bodies(suspect, LINK) == []


def test_a_middle_that_was_seen_only_from_afar_joins_the_ends():
    middle = np.linspace([0.05, 0.02, 0.03], [0.14, 0.02, 0.03], 7)
    for far, parts in (([], 2), ([middle], 1)):
        suspect, patches = two_ends(*far)
        patches = patches[(patches[:, 0] < 0.06) | (patches[:, 0] > 0.14)]
        assert len(by_bare_floor(suspect, patches, np.zeros(len(patches), bool))) == parts


def test_an_end_that_overhangs_its_ledge_is_no_object_of_its_own():
    suspect, patches = two_ends(np.array([[0.16, 0.02, 0.03]]))
    patches = patches[patches[:, 0] < 0.06]
    assert len(by_bare_floor(suspect, patches, np.zeros(len(patches), bool))) == 1
