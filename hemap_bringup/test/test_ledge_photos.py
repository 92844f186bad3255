"""The report's photos of ledges that colour cannot search."""

import io
import math
import re
from base64 import b64decode

import numpy as np
import pytest
from PIL import Image

from hemap_bringup.report import write_report
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.run import RunWriter
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.scene.materials import RUBBER
from hemap_sim.scene.objects import make_debris
from hemap_sim.scene.shapes import FLAT
from hemap_sim.settings import Settings
from hemap_sim.world import World

NEAR, FAR = Pose2D(1.3, 0.3, math.pi), Pose2D(1.9, 0.6, math.pi)
BLUE_RULE = FLAT[3]._replace(size=(0.3, 0.028, 0.003), colour=(0, 0, 255), material=RUBBER)
"""No plate is blue, so its pixels can be counted. Its edge fills a pixel even from `FAR`."""


@pytest.fixture(scope="module")
def views(shelves):
    rule = make_debris(BLUE_RULE, Pose2D(0.078, 0.3, math.pi / 2), 0.4)
    world, taken = World(shelves, [rule], Settings(), 3), {}
    for pose in (FAR, NEAR):
        world.true_pose = pose
        world.drive(0, 0, 1)
        taken[pose] = View(world.frame(), world.map_from_camera, pose_covariance(0.005, 0.005))
    return taken


def open_run(site, folder, **options):
    detector = make_detector(site, site.patches, Settings())
    return RunWriter(folder, site, site.patches, detector, Settings(), **options)


def rule_width(folder):
    """Pixels, in the report's photo of the shelf; 0 if it has none."""
    page = write_report(folder).read_text()
    found = re.search(r'base64,([^"]*)" alt="The ledge at [^"]* 40 cm up', page)
    if not found:
        return 0
    red, _, blue = np.asarray(Image.open(io.BytesIO(b64decode(found[1]))), int).T
    return np.count_nonzero((blue > red + 15).any(axis=1))


def width_from(pose, view):
    ahead = pose.x - 0.09 - Settings().camera.forward
    return pytest.approx(0.3 * view.frame.photo().camera.fx / ahead, rel=0.1)


def test_a_rule_on_a_high_shelf_shows_whole_in_the_nearest_photo(shelves, views, tmp_path):
    with open_run(shelves, tmp_path) as run:
        for view in views.values():
            run.update(view)
    assert rule_width(tmp_path) == width_from(NEAR, views[NEAR])


def test_the_photo_outlasts_a_resume(shelves, views, tmp_path):
    with open_run(shelves, tmp_path) as run:
        run.update(views[FAR])
    with open_run(shelves, tmp_path, resume=True) as run:
        run.finish("done")
    assert rule_width(tmp_path) == width_from(FAR, views[FAR])


def test_a_frame_that_is_taken_back_gives_no_photo(shelves, views, tmp_path):
    with open_run(shelves, tmp_path) as run:
        before = run.state()
        run.update(views[NEAR])
        run.restore(before)
    assert rule_width(tmp_path) == 0
