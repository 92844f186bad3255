"""`hemap.audit`."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from hemap._detect import reading_choices
from hemap._site import as_site
from hemap_bringup.jobs.config import run_settings
from hemap_bringup.jobs.progress import progress
from hemap_bringup.jobs.settings import RobotSettings
from hemap_bringup.jobs.sources import (
    is_of_robot,
    log_inputs,
    log_warnings,
    open_given,
    placed_views,
    replay_given,
)
from hemap_common.errors import InputError
from hemap_estimation.audit import pipeline
from hemap_estimation.audit.results import Audit
from hemap_estimation.recordings.depth_scale import ScaleCheck
from hemap_site.site import Site

_SMALLEST, _LARGEST = 0.001, 0.5
"""Metres: the sides that a cube may have."""


def audit(
    site: Site | Path | str,
    recording: Path | str,
    *,
    asset: str | None = None,
    passes: int | None = None,
    awkward_passes: int | None = None,
    per_pass: int | None = None,
    sizes: tuple[float, float] | None = None,
    seed: int | None = None,
    poses: Literal["tf", "slam"] | None = None,
    start: tuple[float, float, float] | None = None,
    opening: str | None = None,
    camera: tuple[float, float, float, float, float] | None = None,
    profile: str | None = None,
    config: Path | str | None = None,
    settings: Mapping[str, Any] | None = None,
    verbose: bool = False,
    **reading: Any,
) -> Audit:
    """Plant virtual objects in a recording's frames, and count those that the detector finds.

    Args:
        site: A site, or its folder.
        recording: As for `detect`.
        passes: Runs of the detector with cubes in the frames. By default as few as hold 240 cubes.
        awkward_passes: Further runs, with boards, mats, and black and mirror bodies. By default as
            few as hold a sixth as many of those as there are cubes.
        per_pass: Cubes in each, where there is room. With `passes`, by default 6.
        sizes: The cubes' least and greatest side, in metres.
        seed: It fixes sizes and places. By default 0.
        asset, poses, start, opening, camera, profile, config, settings, verbose, reading: The
            keywords of `detect`.

    Returns:
        The result. Its `text()` and `document()` are what `hemap audit` prints.

    Raises:
        InputError: An argument cannot be used, or the frames do not fit the site.
    """
    if sizes and not _SMALLEST <= sizes[0] <= sizes[1] <= _LARGEST:
        raise InputError(f"--sizes: give metres from {_SMALLEST} to {_LARGEST}, the smaller first.")
    counts = {
        "passes": passes,
        "per_pass": per_pass,
        "awkward_passes": awkward_passes,
        "seed": seed,
    }
    given: dict[str, Any] = {name: value for name, value in counts.items() if value is not None}
    for name, value in given.items():
        if value < (least := int(name in ("passes", "per_pass"))):
            raise InputError(f"{name} cannot be {value}. Give {least} or more.")
    plan = pipeline.AuditPlan(sizes=sizes, **given)
    choices = reading_choices(poses, start, **reading)
    chosen, site = (
        run_settings(RobotSettings, None, profile, config, settings),
        as_site(site, asset),
    )
    frames = open_given(Path(recording), chosen.recording, poses, **choices)
    replay = replay_given(frames, site, chosen.slam, poses, start, choices, opening, camera)
    views = placed_views(frames, replay, chosen.frames.on_the_move)
    if verbose:
        log_inputs(frames)
    scale = ScaleCheck()
    try:
        with progress("Auditing", 1, "pass", shown=verbose) as bar:

            def on_pass(total: int) -> None:
                bar.total = total
                bar.update()

            first = next(views, None)
            watched = scale.watch(chain([first] if first else [], views))
            robot = is_of_robot(frames, site, first)
            return pipeline.audit(site, watched, chosen, plan, on_pass, robot)
    except pipeline.UnauditableError as error:
        advice = scale.against(site.surface, chosen.alignment, frames.depth_scale)
        raise InputError(f"{recording}: {error} {advice}".rstrip()) from error
    finally:
        log_warnings(frames)
