"""What has changed between two inspections of one space."""

from dataclasses import dataclass

import numpy as np

from hemap_common.errors import InputError
from hemap_estimation.run.cells import Area
from hemap_estimation.run.reader import ReportedFinding, Run
from hemap_estimation.run.review.marks import pair_up
from hemap_site.resolution import faces_up

_SAME_OBJECT = 0.25
"""Metres between two findings of one object, each of which may hold only a part of it."""
_MARGIN = 0.03
"""Metres around a finding's box in which the surface under it is sought."""
_CLEARED_SHARE = 0.9
"""Of that surface, for the finding to count as gone."""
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
    _refuse_other_site(earlier, later)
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
        if later.plan and pair_up([finding.position], list(later.plan.known_parts), _MARGIN):
            changes.now_known.append(finding)
        elif _cleared(later, finding):
            changes.gone.append(finding)
        else:
            changes.not_seen_again.append(finding)
    return changes


def _cleared(run: Run, finding: ReportedFinding) -> bool:
    """Whether `run` would have seen `finding` on the surface that it lay on, or else hung on."""
    if not (run.plan and run.belief) or run.progress.fault:
        return False
    cloud = run.plan.cloud
    # The box of a finding may stop short of what it rests on.
    reach = finding.size / 2 + (_MARGIN, _MARGIN, 3 * _MARGIN)
    under = (np.abs(cloud.points - finding.position) <= reach).all(axis=1) & cloud.inspectable
    if (resting := under & faces_up(cloud.normals)).any():
        under = resting
    # Half, since the box along the map's axes is larger than the object in it.
    seen = (run.areas == Area.CLEARED) | (run.belief.clearance <= finding.size.min() / 2)
    return bool(under.any() and seen[under].mean() >= _CLEARED_SHARE)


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
