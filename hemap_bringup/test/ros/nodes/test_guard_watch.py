import time

import pytest
from probe import Probe, eventually

from hemap_bringup.ros.health.guard_watch import GuardWatch
from hemap_common.ros.failures import Failure
from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import GuardStatus


def test_a_silence_counts_only_from_the_start_of_a_mission(ros, monkeypatch):
    with Probe("afresh") as probe:
        watch = GuardWatch(probe.node)
        status = GuardStatus(state=GuardStatus.TELEOP, stale=["lidar"], stale_topics=["/scan"])
        probe.node.create_publisher(GuardStatus, "hemap/guard", LATCHED).publish(status)
        eventually(lambda: watch.override, "the guard's status")
    now = time.monotonic() + 100
    monkeypatch.setattr(time, "monotonic", lambda: now)
    with pytest.raises(Failure, match="lidar is silent"):
        watch.check(8)
    watch.count_afresh()
    watch.check(8)
    now += 9
    with pytest.raises(Failure, match="/scan"):
        watch.check(8)
