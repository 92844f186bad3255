import json

import numpy as np
import pytest
from distributed import LocalCluster

from hemap_common.errors import InputError
from hemap_sim.benchmarks import Request, grid_world, planning


@pytest.mark.long
def test_every_planner_reaches_a_low_goal_with_no_contact(two_rooms):
    result = planning.run(Request(two_rooms, quick=True))
    planners = json.loads(result.json())["planners"]
    assert len(planners) == 5
    for (trial,) in planners.values():
        seconds, cleared = np.array(trial["curve"])[:, :2].T
        assert trial["to_goal"] == seconds[cleared >= 0.95 * 0.3][0] and trial["contacts"] == 0
    assert b"offline tour" in result.plot("svg")


def test_a_cluster_gives_the_same_results(two_rooms):
    alone = grid_world.run(Request(two_rooms, quick=True))
    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        spread = grid_world.run(Request(two_rooms, quick=True, scheduler=cluster.scheduler_address))
        assert spread.json() == alone.json()
    with pytest.raises(InputError, match="No Dask scheduler"):
        grid_world.run(Request(two_rooms, quick=True, scheduler="nonsense://here"))
