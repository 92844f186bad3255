"""`hemap.simulate`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hemap._site import as_site
from hemap_bringup.jobs import simulation
from hemap_bringup.jobs.config import run_settings
from hemap_common.errors import InputError
from hemap_estimation.run import Run, export_run, read_run
from hemap_estimation.run.store.folder import check_claim
from hemap_estimation.run.visits.adding import unfinished_visit
from hemap_sim.settings import TRIALS, Settings, WorldSettings
from hemap_site.site import Site


def simulate(
    site: Site | Path | str,
    out: Path | str,
    *,
    asset: str | None = None,
    add: bool = False,
    carrier: str | None = None,
    openings: Sequence[str] = (),
    objects: Path | str | None = None,
    seed: int | None = None,
    trial: str | None = None,
    profile: str | None = None,
    config: Path | str | None = None,
    settings: Mapping[str, Any] | None = None,
    record: Path | str | None = None,
    resume: bool = False,
    force: bool = False,
    verbose: bool = False,
) -> Run:
    """Inspect a site with a simulated carrier, and keep the run in the folder `out`.

    Args:
        site: A site, or its folder.
        out: A new or empty folder.
        asset: The tank's name, whose known parts and baseline are used. By default the run's.
        add: Add a visit to the run in `out`.
        carrier: "robot", "free" or "pole". By default "robot", or "free" if the site has no floor.
        openings: The names of those to go in by. By default the hatches, and a robot's start.
        objects: What is left in the space: a set's name or an objects file. By default "tools".
        seed: The same seed gives the same run. By default 0.
        trial: How the world departs from the model: "standard", "harsh", "field" or "worn".
        profile: "default", or "paper" for the method as published.
        config: A YAML file of settings, which override the profile's and the trial's.
        settings: Values by dotted name, such as `{"mission.steps": 5}`, which override the file's.
        record: A new folder, in which to write the sensors' data as a ROS 2 bag.
        resume: Go on with the incomplete run in `out`. What is not given is taken from it.
        force: Replace an earlier run in `out`.
        verbose: Show a progress bar, and print how the findings compare with the truth.

    Raises:
        InputError: An argument cannot be used, or `out` is taken.
        RunCompleteError: There is nothing to resume.
    """
    if record and resume:
        raise InputError("A bag holds one unbroken mission. Drop --record or --resume.")
    if seed is not None and seed < 0:
        raise InputError(f"The seed cannot be {seed}. Give 0 or more.")
    first = check_claim(Path(out), resume, force, add)
    stored = unfinished_visit(Path(out)) or first if first and resume else None
    site = as_site(site, asset or (first.asset if first else None))
    begun: dict[str, Any] = {"objects": "tools", "seed": 0} | (stored.source if stored else {})
    kept, preset = stored.settings if stored else None, _world_of(trial) if trial else None
    if not (kept or site.floor):
        preset = {**(preset or {}), "carrier.kind": "free"}
    named = {"carrier.kind": carrier, "carrier.openings": ",".join(openings)}
    flags = {**(settings or {}), **{name: value for name, value in named.items() if value}}
    chosen = run_settings(Settings, kept, profile, config, flags, preset, first)
    simulation.simulate(
        site,
        str(begun["objects"] if objects is None else objects),
        chosen,
        int(begun["seed"] if seed is None else seed),
        Path(out),
        resume,
        force,
        Path(record) if record else None,
        add=add,
        verbose=verbose,
    )
    if not (run := read_run(out)).complete:
        export_run(run)
    return run


def _world_of(trial: str) -> dict[str, Any]:
    """Every setting that any trial sets, so that a resume under another trial is refused."""
    if trial not in TRIALS:
        raise InputError(f"There is no trial '{trial}'. Choose from: {', '.join(TRIALS)}.")
    standard = {f"world.{name}": field.default for name, field in WorldSettings.fields()}
    varied = {name for values in TRIALS.values() for name in values}
    return {name: standard[name] for name in varied} | TRIALS[trial]
