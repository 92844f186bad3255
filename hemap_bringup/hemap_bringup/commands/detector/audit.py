"""`hemap audit`: how large an object must be for the detector to find it in a recording."""

from __future__ import annotations

import json
import os
from itertools import count
from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options, recording_options
from hemap_common.errors import InputError

_PLOT_FORMATS = (".png", ".svg", ".pdf")


@click.command()
@click.argument("site_folder", metavar="SITE", type=options.PATH)
@click.argument("path", metavar="RECORDING", type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every object, and no text.")
@click.option(
    "--plot",
    type=options.PATH,
    metavar="FILE",
    help="The .png, .svg or .pdf to write.  [default: audit.png, or audit-N.png if that exists]",
)
@click.option(
    "--passes",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Runs of the detector with cubes in the frames.  [default: as few as hold 240 cubes]",
)
@click.option(
    "--awkward-passes",
    type=click.IntRange(0, 10_000),
    metavar="N",
    help="Further runs, with boards, mats, and black and mirror bodies.  "
    "[default: a quarter of --passes, or as few as hold 40]",
)
@click.option(
    "--per-pass",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="Cubes in each, where there is room.  [default: 6, with --passes]",
)
@click.option(
    "--sizes",
    type=(float, float),
    metavar="MIN MAX",
    help="The cubes' sides in metres.  [default: a third of the cleared size to three times it]",
)
@click.option(
    "--seed", type=click.IntRange(0), metavar="N", help="Fixes sizes and places.  [default: 0]"
)
@options.asset
@recording_options.pose_sigma
@recording_options.free_start
@recording_options.add
@options.profile
@options.config
def command(
    site_folder: Path,
    path: Path,
    as_json: bool,
    plot: Path | None,
    pose_sigma: tuple[float, float] | None,
    opening: tuple[str, ...],
    **arguments: Any,
) -> None:
    """Plant virtual objects in a recording's frames, and count those that the detector finds.

    It gives the probability of detection against size, a90/95, and the misses on surface that was
    called cleared. It writes a plot and no run. The exit status is 0 whatever it finds.
    """
    from hemap_common.files.folders import write_atomically
    from hemap_estimation.audit.plot import draw_audit

    if len(opening) > 1:
        raise InputError("An audit is of one recording. Give --opening once.")
    arguments["opening"] = next(iter(opening), None)
    plot, flags = _plot_path(plot), recording_options.sigma_flags(pose_sigma)
    result = hemap.audit(site_folder, path, settings=flags, verbose=True, **arguments)

    # Printed first, so that a plot that cannot be written does not cost the result.
    document = {**result.document(), "plot": str(plot.resolve())}
    click.echo(json.dumps(document, indent=1) if as_json else result.text())
    write_atomically(plot, draw_audit(result, plot.suffix[1:].lower()))
    if not as_json:
        click.echo(f"Plot: {plot.resolve()}")


def _plot_path(given: Path | None) -> Path:
    """Checked now, and not after minutes of work."""
    names = (Path(f"audit-{number}.png" if number > 1 else "audit.png") for number in count(1))
    path = given or next(name for name in names if not name.exists())
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"{path}: --plot must end in one of {', '.join(_PLOT_FORMATS)}.")
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: cannot be written. Give --plot a file in a folder of yours.")
    return path
