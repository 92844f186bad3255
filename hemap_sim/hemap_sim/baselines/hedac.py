"""Heat equation driven area coverage (Ivic, Crnkovic and Mezic, 2017), with inertia."""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from hemap_common.arrays import Array
from hemap_sim.baselines.task import CoverageTask, Trajectory

_TIME_STEP = 0.1
_STEPS_PER_SOLVE = 5
_CELL_SIZE = 0.05


def hedac(
    task: CoverageTask, footprint: float = 0.1, reach: float = 3.0, acceleration: float = 1.0
) -> Trajectory:
    """Climb the temperature of a plate that is heated wherever coverage falls short.

    `footprint` is the sigma of what the robot covers, and `reach` the distance over which heat
    spreads, in metres. `acceleration` is the robot's limit in m/s^2.
    """
    plate = _Plate(task, footprint, reach)
    nearest_open = _nearest_open(task)
    points = np.tile(task.start, (math.ceil(task.duration / _TIME_STEP) + 1, 1)).astype(float)
    velocity = np.zeros(2)
    look_ahead = task.speed * (_TIME_STEP + task.speed / acceleration)
    for step, point in enumerate(points[:-1]):
        if step % _STEPS_PER_SOLVE == 0:
            plate.cover(point)
        heading = _unit(plate.gradient(point))
        # Insulated walls turn the gradient along them, but inertia would still carry the robot in.
        row, column = task.grid.cells(point + look_ahead * heading)
        if task.grid.region[row, column] < 0:
            heading = _unit(task.grid.centres(*nearest_open[:, row, column]) - point)
        change = task.speed * heading - velocity
        velocity += _unit(change) * min(math.hypot(*change), acceleration * _TIME_STEP)
        points[step + 1] = point + velocity * _TIME_STEP
    return Trajectory(_TIME_STEP * np.arange(len(points)), points)


def transient_hedac(
    task: CoverageTask, footprint: float = 0.1, acceleration: float = 1.0
) -> Trajectory:
    """The variant that the paper ran: heat spreads by one explicit step for each of the robot's.

    In a step the robot moves at most one cell. The gradient sets its acceleration, not its speed.
    """
    plate, period = _Plate(task, footprint, reach=1.0), _CELL_SIZE / task.speed
    nearest_open = _nearest_open(task)
    points = np.tile(task.start, (math.ceil(task.duration / period) + 1, 1)).astype(float)
    stride = np.zeros(2)
    for step, point in enumerate(points[:-1]):
        plate.cover(point, steady=False)
        pull = plate.gradient(point)
        if task.regions(point) < 0:
            row, column = task.grid.cells(point)
            pull = task.grid.centres(*nearest_open[:, row, column]) - point
        stride += _unit(pull) * acceleration * period**2
        stride *= _CELL_SIZE / max(math.hypot(*stride), _CELL_SIZE)
        points[step + 1] = point + stride
    return Trajectory(period * np.arange(len(points)), points)


def _nearest_open(task: CoverageTask) -> Array:
    """The row and column (2, H, W) of the open cell that is nearest to each."""
    return ndimage.distance_transform_edt(
        task.grid.region < 0, return_distances=False, return_indices=True
    )


class _Plate:
    """The steady heat equation on blocks of open cells, with no flow through obstacles."""

    def __init__(self, task: CoverageTask, footprint: float, reach: float) -> None:
        self._grid, self._footprint = task.grid, footprint
        merge = max(1, round(_CELL_SIZE / task.grid.resolution))
        _, blocks = np.unique(np.array(task.open_cells) // merge, axis=1, return_inverse=True)
        blocks = blocks.ravel()
        self._areas = np.bincount(blocks)
        self._centres = np.array([np.bincount(blocks, x) / self._areas for x in task.points.T])
        self._target = np.bincount(blocks, task.shares)
        self._coverage = np.zeros(len(self._areas))

        block_of = np.full(task.grid.region.shape, -1)
        block_of[task.open_cells] = blocks
        self._block_of = block_of[tuple(_nearest_open(task))]
        # For each axis, the share of each block's face that is open to the next block.
        faces = [self._faces(cells) / merge for cells in (block_of, block_of.T)]
        conduction = csgraph.laplacian(sum(face + face.T for face in faces))
        self._conduction, self._temperature = conduction.tocsr(), np.zeros(len(self._areas))
        cooling = sparse.diags(self._areas * (task.grid.resolution / reach) ** 2)
        self._solve = splu((conduction + cooling).tocsc(), permc_spec="MMD_AT_PLUS_A").solve
        self._differences = [
            (face - face.T - sparse.diags(np.ravel((face - face.T).sum(axis=1)))).tocsr()
            for face in faces
        ]

    def cover(self, point: Array, steady: bool = True) -> None:
        """Add a footprint at `point`, and let the temperature settle, or move on by one step."""
        squared = ((self._centres - point[:, None]) ** 2).sum(axis=0)
        near = np.flatnonzero(squared < squared.min() + (4 * self._footprint) ** 2)
        footprint = self._areas[near] * np.exp(-squared[near] / (2 * self._footprint**2))
        self._coverage[near] += footprint / footprint.sum()
        shortfall = (self._target - self._coverage / self._coverage.sum()).clip(0) / self._areas
        source, before = shortfall**2 * self._areas, self._temperature
        if steady:
            temperature = self._solve(source)
        else:
            temperature = before + (source / source.sum() - self._conduction @ before) / 4
        self._temperature = temperature
        self._gradient = np.array([difference @ temperature for difference in self._differences])

    def gradient(self, point: Array) -> Array:
        """(2,), to scale."""
        return self._gradient[:, self._block_of[self._grid.cells(point)]]

    def _faces(self, block_of: Array) -> sparse.csr_matrix:
        left, right = block_of[:, :-1], block_of[:, 1:]
        joined = (left >= 0) & (right >= 0) & (left != right)
        entries = np.ones(joined.sum()), (left[joined], right[joined])
        return sparse.csr_matrix(entries, shape=2 * self._areas.shape)


def _unit(vector: Array) -> Array:
    return vector / (math.hypot(*vector) or 1)
