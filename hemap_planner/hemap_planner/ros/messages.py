"""The planner's graph, waypoints and state, as messages."""

import array
import io
from collections.abc import Sequence
from zipfile import BadZipFile

import numpy as np
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Header

from hemap_common.arrays import State
from hemap_common.errors import InputError
from hemap_common.ros.geometry import planar_pose, pose_message
from hemap_interfaces.msg import Passage, RegionGraph
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.mission import Waypoint
from hemap_planner.strategies import Hemap, Strategy


def goals_message(waypoint: Waypoint | None, frame: str) -> list[PoseStamped]:
    """The via-poses and the goal. A held camera's have its height, and its tilt as their pitch."""
    poses = (*waypoint.via, waypoint.pose) if waypoint else ()
    # A stamp of zero is "latest" to tf, so a goal never goes stale.
    header = Header(frame_id=frame)
    return [PoseStamped(header=header, pose=pose_message(pose.matrix())) for pose in poses]


def waypoint_from(goals: Sequence[PoseStamped]) -> Waypoint | None:
    poses = [planar_pose(goal.pose) for goal in goals]
    return Waypoint(poses[-1], tuple(poses[:-1])) if poses else None


def graph_message(
    header: Header,
    carrier: Carrier,
    blocked: Sequence[tuple[int, int]] = (),
    strategy: Strategy | None = None,
) -> RegionGraph:
    names, doors = carrier.graph.names, carrier.router.roadmap.doors
    heights = doors[:, 2] if carrier.holonomic else np.full(len(doors), carrier.site.floor_z)
    passages = [
        Passage(
            source=names[passage.source],
            target=names[passage.target],
            via=pose_message(passage.via.matrix(z)),
            blocked=(passage.source, passage.target) in blocked,
        )
        for passage, z in zip(carrier.graph.passages, heights, strict=True)
    ]
    graph = RegionGraph(header=header, regions=list(names), passages=passages)
    if isinstance(strategy, Hemap) and strategy.chain is not None:
        # The chain leaves out the regions that are cut off.
        target, transitions = np.zeros(len(names)), np.eye(len(names))
        target[strategy.regions] = strategy.chain.target
        transitions[np.ix_(strategy.regions, strategy.regions)] = strategy.chain.transitions
        graph.target, graph.transitions = target.tolist(), transitions.ravel().tolist()
    return graph


def pack_state(state: State, elapsed: float) -> "array.array[int]":
    """A planner's state and its mission time, as bytes."""
    stream = io.BytesIO()
    np.savez_compressed(stream, elapsed=elapsed, **state)  # type: ignore[arg-type]
    return array.array("B", stream.getvalue())


def unpack_state(data: "array.array[int]") -> tuple[State, float]:
    try:
        state = dict(np.load(io.BytesIO(data), allow_pickle=False))
        return state, float(state.pop("elapsed"))
    except (ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError("The planner's stored state is damaged. Start a new run.") from error
