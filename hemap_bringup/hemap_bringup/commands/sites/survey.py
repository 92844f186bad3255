"""`hemap survey`: a site from a recording of the clean space."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_bringup.commands.shared import options, recording_options
from hemap_bringup.jobs.sources import log_inputs, log_warnings, open_given, refuse_up

if TYPE_CHECKING:
    from hemap_estimation.observations import View

_log = logging.getLogger(__name__)


@click.command()
@click.argument("path", metavar="RECORDING", type=options.PATH)
@options.out("SITE")
@click.option("--tag-family", metavar="NAME", help="The tags' family.  [default: 36h11]")
@click.option(
    "--tag-size",
    type=float,
    metavar="METRES",
    help="The side of a tag's black square. It sets the map's scale.  [default: 0.16]",
)
@click.option(
    "--spec",
    type=options.PATH,
    metavar="SPEC.yaml",
    help="A site spec with no mesh: regions, one-way passages, keep-out zones, the robot's size.",
)
@recording_options.add
@options.config
def command(
    path: Path,
    out: Path,
    force: bool,
    tag_family: str | None,
    tag_size: float | None,
    spec: Path | None,
    poses: str | None,
    start: tuple[float, float, float] | None,
    config: Path | None,
    **choices: Any,
) -> None:
    """Build a site, for a space with no CAD, from a recording of it when clean.

    Start later missions where the recording began. Check SITE/preview.png before you use the site.
    """
    from hemap_bringup.jobs.settings import RobotSettings
    from hemap_common.files.folders import claim_folder
    from hemap_estimation.recordings.bags.bag_recording import BagRecording
    from hemap_estimation.survey.pipeline import survey_site
    from hemap_estimation.survey.spec import survey_spec
    from hemap_site.store import save_site

    settings = options.load_settings(RobotSettings, "default", config)
    site_spec = survey_spec(path, spec, start, tag_family, tag_size)
    recording = open_given(path, settings.recording, poses, **choices)
    if out.exists() and not force:
        claim_folder(out, "summary.json")  # Refuse now, and not after minutes of work.
    use_slam = poses == "slam" or (
        poses is None
        and choices["map_frame"] is None
        and isinstance(recording, BagRecording)
        and (recording.suits_slam() or not recording.has_map_poses)
    )
    if use_slam:
        refuse_up(recording)
    try:
        site = survey_site(recording, site_spec, settings, settings.survey, use_slam, _progress)
    finally:
        log_inputs(recording)
        log_warnings(recording)
    save_site(site, out, force)

    for warning in site.warnings:
        _log.warning("%s", warning)
    click.echo(
        f"Mesh     {len(site.surface.faces):,} triangles\n"
        f"Regions  {len(site.graph.names)}, with {len(site.graph.edges)} directed edges\n"
        f"Floor    {site.floor_area:.1f} m2 reachable at z = {site.floor_z:.3f} m\n"
        f"Upward   {site.upward_area.text()}\n"
        f"Tags     {len(site.tags.tags)} mapped\n"
        f"Start    {site.start.x:.2f} {site.start.y:.2f} {site.start.yaw:.2f}\n"
        f"Preview  {out / 'preview.png'}"
    )


def _progress(views: Iterable[View], name: str) -> Iterator[View]:
    with options.progress(name, len(views) if isinstance(views, Sized) else None, "frame") as bar:
        for view in views:
            yield view
            bar.update()
