"""`hemap baseline`: teach a site how its space looks, and is built, when it is clean."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options, recording_options
from hemap_bringup.commands.shared.outcome import summarise


@click.command()
@click.argument("folder", metavar="SITE", type=options.PATH)
@click.argument("source", metavar="[RECORDING|RUN]", type=options.PATH, required=False)
@click.option("--undo", is_flag=True, help="Go back to the baseline before, or to none.")
@recording_options.pose_sigma
@recording_options.add
@options.config
def command(
    folder: Path,
    source: Path | None,
    undo: bool,
    pose_sigma: tuple[float, float] | None,
    **arguments: Any,
) -> None:
    """Teach a site, in place, how the clean space looks and is built.

    Later runs compare with that. All that a RECORDING shows is taken to belong. Of a RUN, every
    finding must be marked, and debris is left out. With neither, it describes the baseline.
    """
    from dataclasses import replace

    from hemap_estimation.run.baseline import make_baseline
    from hemap_estimation.run.folder import MANIFEST
    from hemap_site.baseline import describe, pop_baseline, push_baseline

    if undo and source:
        raise click.UsageError("Give a recording or a run, or --undo, but not both.")
    if undo:
        click.echo(f"Undone. That baseline is kept as {pop_baseline(folder)}.")
    site = hemap.load_site(folder)
    if source and (source / MANIFEST).is_file():
        push_baseline(folder, make_baseline(site, hemap.read_run(source)))
    elif source:
        site = replace(site, baseline=None)
        flags = recording_options.sigma_flags(pose_sigma) | {"detector.known_clean": True}
        with TemporaryDirectory() as scratch:
            run = hemap.detect(site, source, scratch, settings=flags, verbose=True, **arguments)
            push_baseline(folder, make_baseline(site, run, reviewed=False))
        if run.findings:
            click.echo("These now count as part of the space. If one is debris, use --undo.")
        for finding in run.findings:
            click.echo(f"  {summarise(finding)}")
    click.echo(describe(hemap.load_site(folder).baseline))
