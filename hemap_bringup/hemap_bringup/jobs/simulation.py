"""A simulated mission that leaves a run folder."""

from contextlib import ExitStack, closing
from pathlib import Path

import click

from hemap_bringup.jobs.progress import progress
from hemap_common.errors import InputError
from hemap_estimation.detector import make_detector
from hemap_estimation.run import RunWriter
from hemap_planner.carriers.kinds import carrier_cloud, make_carrier
from hemap_planner.regions.team import own_regions
from hemap_planner.strategies import find_strategy
from hemap_sim.recorder import Recorder
from hemap_sim.scene.objects import OBJECT_SETS, Debris, place_objects, read_objects
from hemap_sim.scoring import match_in
from hemap_sim.settings import Settings, WorldSettings
from hemap_sim.trial import Trial, make_world
from hemap_sim.world import World
from hemap_site.site import Site


def simulate(
    site: Site,
    objects: str,
    settings: Settings,
    seed: int,
    folder: Path,
    resume: bool = False,
    force: bool = False,
    record: Path | None = None,
    *,
    add: bool = False,
    verbose: bool = True,
) -> None:
    """`objects` is the name of a set, or the path of an objects file. `record` is a bag's."""
    # Whatever may be refused comes first, while an earlier run in `folder` is still whole.
    find_strategy(settings.regions.strategy)
    carrier, held = make_carrier(site, settings), settings.carrier.kind != "robot"
    own_regions(carrier)
    if record and held:
        raise InputError("Only a robot's mission can be recorded as a bag. Drop --record.")
    left = leave_objects(site, objects, seed, settings.world, anywhere=held)
    world, cloud = make_world(carrier, left, settings, seed), carrier_cloud(site, settings)
    detector = make_detector(site, cloud, settings)
    source = {
        "simulated": True,
        "objects": objects if objects in OBJECT_SETS else str(Path(objects).resolve()),
        "seed": seed,
    }
    with ExitStack() as stack:
        bag = None
        if record and isinstance(world, World):
            bag = stack.enter_context(closing(Recorder(record, world, settings)))
        run = stack.enter_context(
            RunWriter(folder, site, cloud, detector, settings, source, resume, force, add)
        )
        trial = Trial(
            site,
            world.objects,
            settings,
            seed,
            world,
            carrier=carrier,
            cloud=cloud,
            detector=run,
            on_move=run.add_pose,
            on_reading=bag.add if bag else None,
            warn=run.warn,
        )
        _inspect(trial, run, settings.step_limit or None, verbose)
    if verbose:
        _print_truth(trial, objects)


def _inspect(trial: Trial, run: RunWriter, steps: int | None, verbose: bool) -> None:
    run.attach("world", trial)
    run.attach("ledger", trial.robot.ledger)
    run.attach("planner", trial.planner)
    trial.planner.resume_after(run.steps)

    def end_step(region: int, time: float) -> None:
        run.set_tags(trial.robot.slam.tag_residuals())
        run.set_blocked(trial.planner.blocked)
        run.end_step(region, time)
        bar.set_postfix_str(f"{run.coverage():.0%} of inspectable cleared", refresh=False)
        bar.update()

    with progress("Inspecting", steps, "step", done=run.steps, shown=verbose) as bar:
        result = trial.run(end_step)
    run.set_tags(trial.robot.slam.tag_residuals())
    if not result.returned:
        run.warn("The robot did not get back to its start.")
    (run.finish if result.complete else run.close)(result.reason)


def leave_objects(
    site: Site, objects: str, seed: int, world: WorldSettings | None = None, anywhere: bool = False
) -> list[Debris]:
    """The objects that the value of `--objects` stands for."""
    if objects in OBJECT_SETS:
        return place_objects(site, objects, seed, world, anywhere=anywhere)
    if not Path(objects).exists():
        raise InputError(
            f"--objects {objects}: there is no such file. Give one, or one of the sets "
            f"{', '.join(OBJECT_SETS)}."
        )
    return read_objects(Path(objects))


def _print_truth(trial: Trial, kind: str) -> None:
    """What only a simulation can tell. It stays out of the report."""
    world, findings = trial.world, trial.detector.belief().findings
    pairs = match_in(world, findings, kind)
    found = [debris.name for index, debris in enumerate(world.objects) if index in pairs]
    click.echo(
        f"Simulator: {len(found)} of {len(world.objects)} objects found"
        + (f" ({', '.join(found)})" if found else "")
        + f"; false findings: {len(findings) - len(found)}; "
        f"contacts: {world.contacts.total()}; mission time: {world.time:.0f} s."
    )
    for index, debris in enumerate(world.objects):
        if index not in pairs:
            x, y = debris.centre[:2]
            hidden = "" if world.visible[index] else ", where no reachable pose can see it"
            click.echo(f"  Missed: {debris.name} at ({x:.2f}, {y:.2f}) m{hidden}")
