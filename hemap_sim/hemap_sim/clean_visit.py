"""An earlier mission in the same space with nothing left in it, which gives the baseline."""

from dataclasses import replace
from tempfile import TemporaryDirectory

from hemap_estimation.detector import make_detector
from hemap_estimation.run import RunWriter, read_run
from hemap_estimation.run.baseline import make_baseline
from hemap_planner.carriers.kinds import carrier_cloud, make_carrier
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial, make_world
from hemap_site.site import Site

_OTHER_ROUTE = 1_000_003
"""Added to the planner's seed."""


def with_baseline(site: Site, settings: Settings, seed: int) -> Site:
    """The steel and paint are those of `seed`. The light, the puddles and the route are not."""
    carrier = make_carrier(site, settings)
    world = make_world(carrier, [], settings, seed, visit=1)
    cloud = carrier_cloud(site, settings)
    detector = settings.detector.model_copy(update={"known_clean": True})
    settings = settings.model_copy(update={"detector": detector})
    with TemporaryDirectory() as folder:
        with RunWriter(folder, site, cloud, make_detector(site, cloud, settings), settings) as run:
            trial = Trial(
                site,
                [],
                settings,
                seed + _OTHER_ROUTE,
                world,
                carrier=carrier,
                cloud=cloud,
                detector=run,
            )
            result = trial.run()
            (run.finish if result.complete else run.close)(result.reason)
        return replace(site, baseline=make_baseline(site, read_run(folder), reviewed=False))
