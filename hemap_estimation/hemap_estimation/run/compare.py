"""What has changed between two inspections of one space."""

from dataclasses import dataclass

import numpy as np

from hemap_common.errors import InputError
from hemap_estimation.run.reader import ReportedFinding, Run
from hemap_estimation.run.review.marks import pair_up
from hemap_estimation.run.store.origin import refuse_other_asset
from hemap_estimation.run.visits.visit import seen_bare
from hemap_site.exclusions.assets import asset_key

_SAME_OBJECT = 0.25
"""Metres between two findings of one object, each of which may hold only a part of it."""
_SAME_PART = 0.03
"""Metres between a finding and the known part that it was saved as."""
_SAME_FLOOR = 0.95
"""The share of one site's reachable floor that must be free in the other."""


@dataclass(frozen=True)
class Changes:
    """`new` and `still_there` hold the later run's findings; the rest hold the earlier run's."""

    new: list[ReportedFinding]
    still_there: list[ReportedFinding]
    gone: list[ReportedFinding]
    """The later run cleared the place."""
    not_seen_again: list[ReportedFinding]
    """The later run neither found it nor cleared the place, so it may still be there."""
    now_known: list[ReportedFinding]
    """It has since been saved with the site as a known part, and is not raised."""


def compare_runs(earlier: Run, later: Run) -> Changes:
    """Pair the findings of two runs. Raises `InputError` unless they are of one tank."""
    _refuse_other_site(earlier, later)
    _refuse_other_tank(earlier, later)
    pairs = pair_up(
        [finding.position for finding in earlier.findings],
        [finding.position for finding in later.findings],
        _SAME_OBJECT,
    )
    new = [finding for index, finding in enumerate(later.findings) if index not in pairs.values()]
    changes = Changes(new, [later.findings[index] for index in sorted(pairs.values())], [], [], [])
    for index, finding in enumerate(earlier.findings):
        if index in pairs:
            continue
        if later.plan and pair_up([finding.position], list(later.plan.known_parts), _SAME_PART):
            changes.now_known.append(finding)
        elif _cleared(later, finding):
            changes.gone.append(finding)
        else:
            changes.not_seen_again.append(finding)
    return changes


def _cleared(run: Run, finding: ReportedFinding) -> bool:
    if not (run.plan and run.belief) or run.progress.fault:
        return False
    return seen_bare(finding, run.plan, run.belief)


def _refuse_other_tank(earlier: Run, later: Run) -> None:
    """A name that was only typed in one sign-off does not set a run apart from one with none."""
    runs = earlier, later
    if asset_key(earlier.asset) == asset_key(later.asset):
        return
    if earlier.asset and later.asset:
        raise InputError(
            f"{earlier.folder} is of the tank '{earlier.asset}' and {later.folder} of "
            f"'{later.asset}'. Give two runs of one tank."
        )
    unnamed, named = sorted(runs, key=lambda run: run.asset)
    if named.manifest.asset:
        refuse_other_asset(unnamed.folder, unnamed.manifest, named.asset)


def _refuse_other_site(earlier: Run, later: Run) -> None:
    """A site that was built again, say with other regions, still has its walls where they were."""
    if not (earlier.plan and later.plan):
        return
    for one, other in ((earlier.plan.grid, later.plan.grid), (later.plan.grid, earlier.plan.grid)):
        floor = one.centres(*np.nonzero(one.region >= 0))
        if np.mean(other.free[other.cells(floor)]) > _SAME_FLOOR:
            return
    raise InputError(
        f"{earlier.folder} is of the site '{earlier.manifest.site}' and {later.folder} of "
        f"'{later.manifest.site}', whose floor plans differ. Give two runs of one site."
    )
