"""`hemap bench`: seeded experiments that print a table and draw a plot."""

from __future__ import annotations

import importlib
import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_bringup.commands.shared import options
from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_site.site import Site

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_FIELD_CASES = (
    *(
        f"field-{name}"
        for name in ("tools", "scanned", "small", "flat", "washers", "cubes", "awkward", "empty")
    ),
    "worn",
)
_SHARED_OPTIONS = (
    click.option(
        "--site", type=options.PATH, metavar="SITE", help="A site's folder, spec or mesh."
    ),
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        help="The first trial's seed. Later trials count up from it.  "
        "[default: 1000; 2000 for the field trial]",
    ),
    click.option("--trials", type=click.IntRange(min=1), help="Run this many trials."),
    click.option("--quick", is_flag=True, help="A small size, to check that it runs."),
    click.option(
        "--jobs", type=click.IntRange(min=1), help="Trials at a time.  [default: one a core]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run the trials on this Dask cluster."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables."),
    click.option(
        "--plot",
        type=options.PATH,
        metavar="FILE",
        help="A .png, .svg or .pdf file.  [default: NAME.png, numbered if that exists]",
    ),
    click.option("--no-plot", is_flag=True, help="Write no file."),
    click.option("--force", is_flag=True, help="Replace the --plot file."),
)


@click.group("bench")
def command() -> None:
    """Run a benchmark, or one of the paper's experiments."""


def _benchmark(name: str, summary: str, *own_options: Callable[[Any], Any]) -> None:
    """Add the subcommand for a module of `hemap_sim.benchmarks`. Its `run` gets `own_options`."""

    def run(**arguments: Any) -> None:
        _run(name, **arguments)

    for option in reversed((*own_options, *_SHARED_OPTIONS)):
        run = option(run)
    command.command(name, help=summary)(run)


def _run(
    name: str,
    site: Path | None,
    seed: int | None,
    trials: int | None,
    quick: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    plot: Path | None,
    no_plot: bool,
    force: bool,
    **own_options: Any,
) -> None:
    from hemap_common.files.folders import write_atomically
    from hemap_sim.benchmarks import Request

    if plot and no_plot:
        raise click.UsageError("Give --plot or --no-plot, not both.")
    if jobs and scheduler:
        raise click.UsageError("Give --jobs or --scheduler, not both.")
    if own_options.get("replay"):
        _check_replay(site=site, seed=seed, trials=trials, quick=quick, **own_options)
    if plot:
        _check_plot_path(plot, force)
    # Starting worker processes takes longer than a quick run.
    jobs = jobs or (1 if quick else -1)
    request = Request(
        _read_site(site) if site else None,
        trials=trials,
        quick=quick,
        jobs=jobs,
        progress=options.progress,
        scheduler=scheduler,
    )
    if seed is not None:
        request = replace(request, seed=seed, field_seed=seed)
    module = importlib.import_module(f"hemap_sim.benchmarks.{name.replace('-', '_')}")
    result = module.run(request, **own_options)
    click.echo(result.json() if as_json else result.text())
    if not no_plot:
        path = plot or _unused_path(name)
        write_atomically(path, result.plot(path.suffix[1:].lower()))
        click.echo(f"Plot: {path}", err=True)


def _check_replay(replay: Any, depth_only: bool, details: bool, **of_missions: Any) -> None:
    for name, value in of_missions.items():
        if value or (name == "seed" and value is not None):
            option = "case" if name == "cases" else name
            raise click.UsageError(f"--{option} sets up new missions. Leave it out with --replay.")


def _read_site(path: Path) -> Site:
    from hemap_site.build import build_site
    from hemap_site.spec import read_spec
    from hemap_site.store import load_site

    return load_site(path) if path.is_dir() else build_site(read_spec(path))


def _check_plot_path(path: Path, force: bool) -> None:
    """Find fault with the path now, and not after an hour of trials."""
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"{path}: unknown plot format. End it in {', '.join(_PLOT_SUFFIXES)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it first.")
    if path.exists() and not force:
        raise InputError(f"{path}: it exists. Choose another name, or add --force to replace it.")


def _unused_path(name: str) -> Path:
    paths = (Path(f"{name}-{n}.png" if n > 1 else f"{name}.png") for n in itertools.count(1))
    return next(path for path in paths if not path.exists())


_benchmark("graph-world", "REMC against FMMC on a graph of regions: the paper's, by default.")
_benchmark("grid-world", "HEMaP against SMC, HEDAC and GESCE on a site's floor plan.")
_benchmark(
    "strategies",
    "HEMaP, random and greedy inspection under the paper profile.",
    click.option(
        "--strategy",
        "strategies",
        multiple=True,
        metavar="NAME",
        help="Also run a strategy that a package registers. May be repeated.",
    ),
    click.option("--noisy", is_flag=True, help="With a D435's errors, and one-to-one scoring."),
)
_benchmark(
    "planning",
    "Surface cleared against mission time, for the default planner and four others.",
    click.option("--large", is_flag=True, help="On a tank of ten times the site's area."),
    click.option("--carrier", type=click.Choice(["robot", "free", "pole"]), default="robot"),
    click.option(
        "--planner",
        "planners",
        multiple=True,
        type=click.Choice(["default", "random", "greedy", "nbv", "tour", "colour", "team"]),
        help="Run only this one. May be repeated.",
    ),
    click.option("--ideal", is_flag=True, help="With the forecast of `hemap plan` for a detector."),
)
_benchmark(
    "hardware",
    "Small metal parts, path-traced and photographed. It needs the extra `train`.",
    click.option(
        "--rust",
        type=options.PATH,
        metavar="FILE",
        help="A photograph of rusty plate, in place of made-up rust.",
    ),
    click.option(
        "--photos",
        type=options.PATH,
        metavar="FOLDER",
        help="Also photographs in images/, with YOLO boxes in labels/.",
    ),
    click.option(
        "--store", type=options.PATH, metavar="FOLDER", help="Keep the traced trials here."
    ),
    click.option("--model", default="", metavar="FILE", help="In place of the shipped network."),
)
_benchmark("survey", "The standard trial on a site that was surveyed in the simulator.")
_benchmark(
    "detection",
    "The field and standard trials, with an ablation of each stage.",
    click.option(
        "--case",
        "cases",
        multiple=True,
        type=click.Choice([*_FIELD_CASES, "tools", "small", "harsh", "empty", "large", "ablation"]),
        help="Run only this group of trials. May be repeated.",
    ),
    click.option(
        "--scans",
        type=options.PATH,
        metavar="FOLDER",
        help="Meshes of real tools, in metres, for field-scanned.",
    ),
    click.option(
        "--textures",
        type=options.PATH,
        metavar="FOLDER",
        help="Photographs of plate, in place of the made-up paint.",
    ),
    click.option("--baseline", is_flag=True, help="Visit each clean space first, for a baseline."),
    click.option(
        "--objects",
        type=click.IntRange(0, 200),
        default=0,
        metavar="N",
        help="Objects in each trial.  [default: the set's own number]",
    ),
    click.option("--depth-only", is_flag=True, help="Turn colour off."),
    click.option(
        "--store", type=options.PATH, metavar="FOLDER", help="Store each trial here, for --replay."
    ),
    click.option(
        "--replay",
        multiple=True,
        type=options.PATH,
        metavar="FOLDER",
        help="Run only the detector, on the trials stored here. May be repeated.",
    ),
    click.option("--details", is_flag=True, help="List each miss and false finding."),
)
_benchmark(
    "localisation",
    "Localisation on the model beside that by tags, and a robot carried to another bay.",
    click.option(
        "--part",
        "parts",
        multiple=True,
        type=click.Choice(["accuracy", "carry"]),
        help="Run only this part.",
    ),
)
_benchmark(
    "speed",
    "Each fast stage beside a plain version, and how missions scale.",
    click.option(
        "--part",
        "parts",
        multiple=True,
        type=click.Choice(["stages", "localisation", "colour", "scaling"]),
        help="Run only this part.",
    ),
)
