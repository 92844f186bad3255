import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.estimator import Estimator, FrameGate
from hemap_estimation.observations import Frame, Reading
from hemap_estimation.settings import EstimationSettings, FrameSettings
from hemap_estimation.slam import Slam, SlamSettings
from hemap_site.tags.layout import TagLayout


def frames_taken(settings, steps):
    gate, taken = FrameGate(settings), []
    for index, step in enumerate(steps):
        gate.moved(*step)
        if gate.due:
            gate.taken()
            taken.append(index)
    return taken


def test_frames_are_spaced_by_travel_and_by_net_turn():
    settings = FrameSettings(distance=0.5, turn=1.0)
    assert frames_taken(settings, [(0.125, 0)] * 9) == [0, 4, 8]
    assert frames_taken(settings, [(-0.125, 0.25)] * 5) == [0, 2, 4]
    assert frames_taken(settings, [(0, 0.6), (0, -0.6)] * 9) == [0]
    assert frames_taken(FrameSettings(on_the_move=False), [(1, 1)] * 3) == []


@pytest.mark.parametrize(("test_on_prune", "order"), [(False, [0, 1, 2]), (True, [1, 0, 2])])
def test_each_frame_is_passed_on_once_at_the_pose_of_its_reading(test_on_prune, order):
    settings, views = SlamSettings(test_on_prune=test_on_prune), []
    slam = Slam(TagLayout("36h11", 0.16, ()), np.eye(4), np.eye(4), settings)
    estimator, camera = Estimator(slam, views.append), EstimationSettings().camera.model()
    for step in range(3):
        frame = Frame(step, np.ones((camera.height, camera.width), np.float32), camera)
        estimator.add(Reading(step, Pose2D(5 + 0.2 * step, 1, 0).matrix()))
        estimator.add(Reading(step, None, frame=frame, standing=step != 1))
    estimator.finish()
    assert [view.frame.stamp for view in views] == order
    assert [view.map_from_camera[0, 3] for view in views] == pytest.approx(0.2 * np.array(order))
