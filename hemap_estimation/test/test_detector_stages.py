"""The stages of the depth detector, each against a closed form or a plain version."""

from dataclasses import replace

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_common.sensors.camera import CameraSettings
from hemap_estimation.depth.alignment import align
from hemap_estimation.depth.as_built import AsBuilt
from hemap_estimation.depth.comparison import Comparer
from hemap_estimation.depth.holes import HoleModel
from hemap_estimation.depth.probes import footprint, in_view
from hemap_estimation.depth.scoring import CEILING, log_odds, stand_off
from hemap_estimation.depth.silhouette import Label, Silhouette
from hemap_estimation.depth.structure import Structure
from hemap_estimation.detector.maps.covers import estimate
from hemap_estimation.detector.maps.keyframes import Keyframes
from hemap_estimation.detector.maps.occupancy import (
    CELL,
    VOXEL,
    WELL_SEEN,
    Accumulator,
    OccupancyMap,
    total,
    viewpoints,
)
from hemap_estimation.detector.maps.planes import PLANE, PlaneFilter
from hemap_estimation.detector.objects import Segmenter
from hemap_estimation.observations import Frame, View
from hemap_estimation.settings.depth import AlignmentSettings
from hemap_estimation.settings.detector import DetectorSettings

CAMERA = CameraSettings().model()
POSE = Pose2D(1, 0.75, np.pi).matrix() @ CameraSettings().base_from_camera()


def compared(site, given=POSE, blank=np.s_[:0], shifted=(np.s_[:0], 0)):
    """A frame of the west wall with a millimetre of noise, whose pose is `given`."""
    depth = np.nan_to_num(site.surface.render(CAMERA, POSE).distance, posinf=0)
    depth += np.random.default_rng(0).normal(0, 0.001, depth.shape) * (depth > 0)
    depth[blank] = 0
    depth[shifted[0]] += shifted[1]
    view = View(Frame(0, depth, CAMERA), given, 4e-4 * np.eye(6))
    return Comparer(site).compare(view, align(site.surface, view, AlignmentSettings()))


def block(corner, side=0.06, log_odds=30.0):
    cells = np.zeros(125, VOXEL)
    cells["point"] = corner + np.indices((5, 5, 5)).reshape(3, -1).T * side / 4
    cells["earlier"], cells["viewpoints"] = log_odds, 3
    return cells


def test_probes_are_where_the_plain_projection_puts_them(two_rooms):
    frame = compared(two_rooms)
    points = np.random.default_rng(0).uniform([-1, -1, -1], [3, 2, 1], (5000, 3))
    rows, columns, depth, inside = frame.project(points)
    index, probes = in_view(frame, points, np.inf)
    assert index.tolist() == np.flatnonzero(inside).tolist()
    assert np.array_equal([probes.rows, probes.columns], [rows[index], columns[index]])
    assert probes.depth == pytest.approx(depth[index], abs=1e-5)


def test_each_face_has_its_tolerance(shelves):
    structure = Structure(replace(shelves).without_tags(), 0.011)
    limits, points = structure.tolerances, [[1, 0.3, 0.02], [0.4, 0.75, 0.13], [1, 0.02, 0.3]]
    faces = structure.nearest(np.array(points))
    assert faces.distance[[0, 1, 2], [0, 0, 1]] == pytest.approx(0.02, abs=1e-5)
    assert faces.tolerance[:2, 0] == pytest.approx([limits.floor, limits.ledge])
    assert faces.tolerance[[0, 2], 1] == pytest.approx([limits.wall, limits.fitting])
    under_the_shelf = structure.nearest(np.array([[0.06, 0.3, 0.37]]))
    assert under_the_shelf.tolerance[0, 0] == pytest.approx(limits.fitting)


def test_a_reading_scores_by_its_height_and_a_weld_scores_nothing(two_rooms):
    frame = compared(two_rooms)
    points = np.array([[0.4, 0.75, z] for z in (0.004, 0.015, 0.03)] + [[0.008, 0.75, 0.008]])
    probes, faces = in_view(frame, points, 2)[1], Structure(two_rooms, 0.011).nearest(points)
    low, middle, high, weld = stand_off(frame, probes, faces, probes.depth, np.zeros(4))
    assert max(low, weld) < 0 < middle < high
    odds = log_odds(frame, probes, np.array([-99, 0, 1, 99]))
    assert odds == pytest.approx([-CEILING, 0, 3.1, CEILING], abs=0.1)


def test_frames_from_one_viewpoint_count_once():
    cells = Accumulator("cells", np.zeros(2, CELL), 0.05)
    for x, said in [(0, [3, 1]), (0.04, [4, -2]), (0.06, [2, 1])]:
        cells.add(np.array([x, 0, 0]), np.arange(2), np.array(said))
    assert total(cells.cells).tolist() == [6, -1]
    assert viewpoints(cells.cells).tolist() == [2, 1]


@pytest.mark.parametrize(
    ("seen", "denied", "confirmed", "contradicts"),
    [(WELL_SEEN, 125, 0, True), (CEILING, 125, 0, False), (30, 40, 0, False), (30, 100, 5, False)],
)
def test_only_seeing_through_a_well_seen_object_contradicts(
    two_rooms, seen, denied, confirmed, contradicts
):
    voxels = OccupancyMap("map", np.zeros(3), 0.012, 0.05)
    voxels.cells = np.concatenate([block(np.zeros(3), log_odds=seen), block(np.ones(3))])
    said = np.repeat([-CEILING, 5, 0, 5], [denied, confirmed, 125 - denied - confirmed, 125])
    assert voxels.contradicts(compared(two_rooms), np.arange(250), said, 0.07) == contradicts
    assert voxels.cells["contradicted"].tolist() == [contradicts] * 125 + [False] * 125


@pytest.mark.parametrize(("distance", "marked"), [(0.5, True), (2.3, False)])
def test_a_small_object_may_vanish_from_a_distant_frame(two_rooms, distance, marked):
    frame, voxels = compared(two_rooms), OccupancyMap("map", np.zeros(3), 0.012, 0.05)
    voxels.cells = block(frame.eye - [distance, 0, 0])[:8]
    assert voxels.contradicts(frame, np.arange(8), np.full(8, -CEILING), 0.07)
    assert voxels.cells["contradicted"].all() == marked


def test_a_map_takes_one_point_for_each_new_voxel():
    voxels = OccupancyMap("map", np.full(3, 5e6), 0.01, 0.05)
    points = 5e6 + np.array([[0.001, 0, 0], [0.009, 0, 0], [0.011, 0, 0], [0, 0, -0.001]])
    assert len(voxels.unmapped(points, points[:0])) == 3
    assert voxels.unmapped(points[:3], points[:1]).tolist() == points[2:3].tolist()


@pytest.mark.parametrize(
    ("second", "count"),
    [((0.66, 0.7, 0.01), 2), ((0.5, 0.7, 0.17), 1), ((0.5, 0.7, 0.35), 2), ((0.58, 0.7, 0.01), 1)],
    ids=["beside", "a top with its middle hidden", "well above", "touching"],
)
def test_clustering(two_rooms, second, count):
    cells = np.concatenate([block(np.array([0.5, 0.7, 0.01])), block(np.array(second))[:100]])
    unseen = np.full(len(two_rooms.patches), np.inf)
    assert (
        len(
            Segmenter(two_rooms, two_rooms.patches, DetectorSettings()).suspects(
                cells, unseen, unseen > 0
            )
        )
        == count
    )


def test_two_pieces_are_one_object_if_the_floor_between_them_was_never_seen(two_rooms):
    cells = np.concatenate([block(np.array([0.5, 0.7, 0.01])), block([0.66, 0.7, 0.01])[:100]])
    unseen = np.full(len(two_rooms.patches), np.inf)
    segmenter = Segmenter(two_rooms, two_rooms.patches, DetectorSettings())
    assert [len(segmenter.suspects(cells, unseen, r)) for r in (unseen > 0, unseen < 0)] == [2, 1]


def test_one_view_makes_no_finding_on_floor_that_was_seen_bare(two_rooms):
    cells = block(np.array([0.5, 0.7, 0.02]), 0.03, CEILING)
    segmenter, patches = (
        Segmenter(two_rooms, two_rooms.patches, DetectorSettings()),
        len(two_rooms.patches),
    )
    (unseen,), (bare,) = (
        segmenter.suspects(cells, np.full(patches, c), np.ones(patches, bool))
        for c in (np.inf, 0.015)
    )
    assert bare.probability < 0.5 < unseen.probability


def test_a_hole_is_evidence_only_on_floor_that_has_been_read(two_rooms):
    hole, cloud = np.s_[170:200, 190:230], two_rooms.patches
    evidence = []
    for frames in ([hole] * 3, [np.s_[:0]] * 8 + [hole]):
        model = HoleModel(two_rooms, cloud)
        for frame in (compared(two_rooms, blank=blank) for blank in frames):
            patches, probes = in_view(frame, cloud.points, 2)
            image = model.learn(frame, patches, probes, probes.read(frame.measured) < 2)
        evidence.append(image[185, 210])
    assert evidence[0] == 0
    assert evidence[1] > 3


def test_a_footprint_is_the_floor_between_two_rows(two_rooms):
    frame = compared(two_rooms)
    probes = in_view(frame, np.array([[0.3, 0.75, 0.0]]), 2)[1]
    rows, columns = probes.rows + np.array([-1, 1]), probes.columns.repeat(2)
    ends = frame.points(rows, columns, frame.predicted.distance[rows, columns])
    span = footprint(frame, probes, np.array([[0, 0, 1.0]]))
    assert span == pytest.approx(np.linalg.norm(ends[0] - ends[1]) / 2, rel=0.08)


def test_only_readings_from_behind_the_model_are_reflections(two_rooms):
    frame, block = compared(two_rooms), np.s_[60:70, 200:210]
    assert not frame.mirrored.any()
    for shift in (-0.04, 0.04):
        frame = compared(two_rooms, shifted=(block, shift))
        assert frame.mirrored[block].all() == frame.mirrored.any() == (shift > 0)


def test_keyframes_sum_each_viewpoint_once_and_forget_what_a_body_explains(two_rooms):
    frame, keyframes = compared(two_rooms), Keyframes()
    for aside, hole in ((0, 6), (0.05, 4), (0.3, 3)):
        pose = Pose2D(0, aside, 0).matrix() @ frame.map_from_camera
        moved = replace(frame, map_from_camera=pose)
        assert keyframes.lacks(moved) == (aside != 0.05)
        labels = np.full(frame.holes.shape, hole, np.uint8)
        keyframes.add(moved, Silhouette(labels, np.full(labels.shape, 0.8)))
    # The line runs straight away from the first camera, and its last point is beyond the holes.
    line = frame.eye[None] - [0.4, 0, 0], np.float32([[-0.3, 0, 0]]), np.int32([3])
    table = np.arange(max(Label) + 1, dtype=np.float32)[:, None]
    totals, votes = keyframes.weigh(frame.eye, *line, table)
    assert totals.ravel().tolist() == [9, 9, 0]
    assert votes.ravel().tolist() == [2, 2, 0]
    keyframes.explain(frame.eye, line[0] + line[1], 0.015)
    assert keyframes.weigh(frame.eye, *line, table)[0].ravel().tolist() == [7, 9, 0]


def test_bends_span_the_site_and_take_a_lattice_of_another_height(two_rooms):
    known = AsBuilt(two_rooms)
    top = known.bend.origin[2] + 0.2 * (known.bend.shifts.shape[2] - 1)
    assert top > two_rooms.surface.bounds[1, 2]
    for layers in (3, 13):
        stored = np.full((*known.bend.shifts.shape[:2], layers, 3), 0.004, np.float32)
        known.restore(known.state() | {"bend": stored, "bend_unknown": stored})
        assert known.bend.at(np.array([[1, 0.75, two_rooms.floor_z]])) == pytest.approx(0.004)


def test_the_plane_filter_sees_what_alignment_absorbed(two_rooms):
    given = Pose2D(1.04, 0.75, np.pi).matrix() @ CameraSettings().base_from_camera()
    planes = PlaneFilter(two_rooms, Structure(two_rooms, 0.011))
    planes.update(compared(two_rooms, given))
    offsets = np.linalg.solve(planes.information.toarray(), planes.planes["information"])
    assert len(offsets) >= 2
    assert offsets == pytest.approx(0.04 * planes.planes["normal"][:, 0], abs=0.005)


@pytest.mark.parametrize(("offsets", "covered"), [((0.05, 0), True), ((0.05, -0.05), False)])
def test_only_the_width_between_two_walls_tells_a_cover(offsets, covered):
    planes, information = np.zeros(2, PLANE), 1e9 * np.eye(2)
    planes["normal"], planes["information"] = [[1, 0, 0], [-1, 0, 0]], information @ offsets
    planes["frames"], planes["area"] = 1, 1
    found = estimate(planes, information, 0.005, 10, 0.03)
    # The two walls' bends, each over one square metre, add up to one bend's variance.
    assert found.thickness[0] == pytest.approx(sum(offsets), abs=1e-4)
    assert found.bound[0] == pytest.approx(sum(offsets) + 2 * 0.005, abs=1e-3)
    assert found.bound[1] >= found.bound[0] - 1e-3
    assert (found.log_odds[0] > 0) == covered
