"""One simulated mission: the world, the estimator and the planner, put together."""

from collections.abc import Callable, Sequence

from hemap_common.arrays import State
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import Reading
from hemap_estimation.place.watch import PlaceWatch
from hemap_estimation.slam import Slam
from hemap_planner.mission import MissionResult, run_mission
from hemap_planner.planner import Planner
from hemap_sim.robot import SimulatedRobot
from hemap_sim.scene.objects import Debris
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.reference import reference_cloud
from hemap_site.site import Site


class Trial:
    """Builds whichever of its parts it is not given."""

    def __init__(
        self,
        site: Site,
        objects: Sequence[Debris],
        settings: Settings,
        seed: int,
        world: World | None = None,
        *,
        cloud: ReferenceCloud | None = None,
        detector: Detector | None = None,
        on_move: Callable[[Pose2D], None] | None = None,
        on_reading: Callable[[Reading], None] | None = None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        """Set up a mission that has not begun.

        Args:
            site: The model that the planner and the estimator get.
            objects: The objects, placed in that model. They are not used if `world` is given.
            settings: Those of every stage and of the world.
            seed: It fixes the world's errors and the planner's choices.
            world: The ground truth, if it is not made from `site`, as when the site is a survey.
            cloud: The reference patches, if `detector` holds its belief on given ones.
            detector: A detector to use in place of a new one, such as a `RunWriter`.
            on_move, on_reading, warn: The callbacks of `SimulatedRobot`.
        """
        self._site, self._settings = site, settings
        self.cloud = reference_cloud(site, settings.reference) if cloud is None else cloud
        self.world = world or World(site, objects, settings, seed)
        self.planner = Planner(site, self.cloud, settings, seed)
        self.robot = SimulatedRobot(
            site,
            self.world,
            self._start_slam(),
            detector or make_detector(site, self.cloud, settings),
            settings.frames,
            on_move=on_move,
            on_reading=on_reading,
            watch=PlaceWatch(site) if settings.slam.watch_place else None,
            warn=warn,
        )

    @property
    def detector(self) -> Detector:
        return self.robot.detector

    def run(
        self,
        on_step: Callable[[int, float], None] = lambda region, time: None,
        on_look: Callable[[], None] = lambda: None,
    ) -> MissionResult:
        """The whole mission. `on_step` gets each step's region and the mission time."""
        result = run_mission(self.planner, self.robot, on_step, on_look)
        self.robot.finish()
        return result

    def state(self) -> State:
        """The world's state, for a checkpoint. The planner and the detector store their own."""
        return self.world.state()

    def restore(self, state: State) -> None:
        self.world.restore(state)
        self.robot.slam = self._start_slam()

    def _start_slam(self) -> Slam:
        start = self.world.start_estimate.matrix(self._site.floor_z)
        mount, settings = self._settings.camera.base_from_camera(), self._settings.slam
        return Slam(self._site.tags, start, mount, settings, model=self._site.surface)
