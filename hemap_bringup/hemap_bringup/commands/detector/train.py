"""`hemap train`: make the colour detector's network again, or adapt it to your own steel."""

from pathlib import Path

import click

from hemap_bringup.commands.shared import options
from hemap_common.errors import InputError

_ANEW, _ADAPTED = (140, 30_000), (25, 1_500)
"""Bays and steps."""


@click.command()
@click.argument("runs", metavar="[RUN]...", nargs=-1, type=options.PATH)
@click.option("--runs", "adapt", is_flag=True, help="Adapt the shipped network to the RUNs.")
@click.option(
    "--out",
    type=options.PATH,
    default="hardware.onnx",
    show_default=True,
    metavar="FILE",
    help="The network to write. Give it as the setting colour.model.",
)
@click.option("--force", is_flag=True, help="Replace the --out file.")
@click.option(
    "--texture",
    "textures",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="A photograph of plate with nothing on it. May be repeated.",
)
@click.option(
    "--photos",
    type=options.PATH,
    metavar="FOLDER",
    help="Photographs of objects in images/, with YOLO polygons in labels/.",
)
@click.option(
    "--start",
    type=options.PATH,
    metavar="FILE",
    help="Go on from this network.  [default: with --runs, the shipped one]",
)
@click.option(
    "--bays",
    type=click.IntRange(min=1),
    help=f"Bays to path-trace.  [default: {_ANEW[0]}, or {_ADAPTED[0]} to adapt]",
)
@click.option(
    "--steps",
    type=click.IntRange(min=1),
    help=f"Steps of training.  [default: {_ANEW[1]}, or {_ADAPTED[1]} to adapt]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
def command(
    runs: tuple[Path, ...],
    adapt: bool,
    out: Path,
    force: bool,
    textures: tuple[Path, ...],
    photos: Path | None,
    start: Path | None,
    bays: int | None,
    steps: int | None,
    seed: int,
) -> None:
    """Train the network that finds hardware in colour images. It needs the extra `train`."""
    from hemap_common.files.folders import write_atomically
    from hemap_estimation.colour.network import SHIPPED
    from hemap_estimation.run import read_run

    if adapt != bool(runs):
        raise click.UsageError("To adapt the network, give: --runs RUN...")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out} must be a file in a folder that exists.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Give another --out, or --force to replace it.")
    read = [read_run(run) for run in runs]
    try:
        from hemap_estimation.training.recipe import train
    except ModuleNotFoundError as error:
        raise InputError(f"Training needs {error.name}. Run: pip install '.[train]'") from error
    start = start or (SHIPPED if adapt else None)
    usual = _ADAPTED if start else _ANEW
    sizes = bays or usual[0], steps or usual[1]
    write_atomically(out, train(textures, photos, read, start, *sizes, seed, options.progress))
    click.echo(f"Wrote {out}. Use it with the setting colour.model: {out.resolve()}")
