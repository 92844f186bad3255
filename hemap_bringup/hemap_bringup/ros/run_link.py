"""The mission server's calls that begin a run on the other nodes, and end it."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

from hemap_bringup.ros.health.watchdog import DETECTOR, SLAM, Watchdog
from hemap_common.errors import InputError
from hemap_common.ros.clients import ServiceCaller
from hemap_common.ros.failures import Failure
from hemap_common.ros.node import ManagedNode
from hemap_estimation.run.store.folder import read_manifest
from hemap_estimation.settings import EstimationSettings
from hemap_interfaces.action import Inspect
from hemap_interfaces.srv import CloseRun, OpenRun, SetRecording, StartPlan

_SLOW_CALL = 600.0
"""Seconds, for calls that build or save a site's worth of data. The watchdog ends them sooner."""
_STORED_AS = {
    "steps": "mission.steps",
    "time_budget": "mission.time_budget",
    "coverage_goal": "mission.coverage_goal",
    "seed": "seed",
}
"""The fields of a goal that go to the planner, and their names in a run."""


def with_stored_limits(goal: Inspect.Goal) -> Inspect.Goal:
    """A goal to resume takes from its run the limits and the seed that it leaves at zero."""
    goal = copy(goal)
    if not goal.resume:
        return goal
    if not goal.out:
        raise InputError("To resume, name the run folder.")
    # The detector says what is wrong with a folder that holds no run.
    with suppress(InputError, OSError):
        source = read_manifest(Path(goal.out).expanduser()).source
        for field, name in _STORED_AS.items():
            given = getattr(goal, field)
            setattr(goal, field, given or type(given)(source.get(name) or 0))
    return goal


class RunLink:
    """`interrupt` raises when the mission cannot go on."""

    def __init__(
        self, node: ManagedNode, watchdog: Watchdog, interrupt: Callable[[], None]
    ) -> None:
        self._node, self._watchdog, self._interrupt = node, watchdog, interrupt
        self._start_plan = ServiceCaller(node, StartPlan, "hemap/start_plan")
        self._open_run = ServiceCaller(node, OpenRun, "hemap/open_run")
        self._close_run = ServiceCaller(node, CloseRun, "hemap/close_run")
        self._set_recording = ServiceCaller(node, SetRecording, "hemap/set_recording")

    def open(self, mission: str, goal: Inspect.Goal) -> OpenRun.Response:
        planner = json.loads(self._plan(mission, goal).settings)
        source = {"simulated": self._node.get_parameter("use_sim_time").value, "seed": goal.seed}
        # The detector stores the settings that it shares with the planner.
        shared = dict(EstimationSettings.fields())
        source |= {name: value for name, value in planner.items() if name not in shared}
        # Not to be cancelled, or the detector would be left with a run that nobody closes.
        return self._open_run(
            _SLOW_CALL,
            partial(self._watchdog.check_alive, DETECTOR),
            mission=mission,
            folder=goal.out,
            resume=goal.resume,
            force=goal.force,
            source=json.dumps(source),
        )

    def begin(self, mission: str, goal: Inspect.Goal, run: OpenRun.Response, used: float) -> None:
        """Put the planner where `run` left off, with `used` seconds gone, and let frames flow."""
        if run.planner_state or used:
            self._plan(mission, goal, state=run.planner_state, time=used)
        self._set_recording(_SLOW_CALL, self._interrupt, recording=True)

    def close(self, complete: bool, reason: str, warnings: Sequence[str]) -> None:
        """As well as the nodes that are left allow."""

        def check_estimator() -> None:
            self._watchdog.check_alive(SLAM)
            self._watchdog.check_alive(DETECTOR)

        tags = []
        with suppress(Failure):
            tags = self._set_recording(_SLOW_CALL, check_estimator, recording=False).tags
        self._close_run(
            _SLOW_CALL,
            partial(self._watchdog.check_alive, DETECTOR),
            complete=complete,
            reason=reason,
            warnings=list(warnings),
            tags=tags,
        )

    def _plan(self, mission: str, goal: Inspect.Goal, **fields: Any) -> StartPlan.Response:
        fields |= {name: getattr(goal, name) for name in _STORED_AS}
        return self._start_plan(_SLOW_CALL, self._interrupt, mission=mission, **fields)
