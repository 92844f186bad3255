"""The few lines that sum up a run. They never claim more than was seen."""

from dataclasses import dataclass
from typing import Literal

from hemap_bringup.report.doubts import find_doubts
from hemap_estimation.run import Run
from hemap_estimation.run.cells import Area
from hemap_estimation.run.review.entries import Signature
from hemap_estimation.run.review.log import Review
from hemap_site.resolution import faces_up

Level = Literal["invalid", "incomplete", "found", "partial", "cleared"]
VOID = "The signature of {} is void: the run or its entries have changed since."
_INVALID: tuple[Level, str] = "invalid", "Not valid: this run clears nothing"
_UNKNOWABLE = (
    "No frames can tell: clear glass, by depth alone; or a mat over the whole floor of a space "
    "that has no roof or other level structure."
)
_NOT_ACCEPTED = (
    "Not all that was excused has been accepted, and any of it may be debris. Look at each photo. "
    "Accept it in the report or with `hemap mark RUN --accept LABEL`, or throw it out with "
    "`hemap baseline SITE --reject LABEL` and inspect again."
)
_FULL_COVERAGE = 0.99
_NEGLIGIBLE_AREA = 0.01
_FEW_MISFITS = 0.1


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    doubts: list[str]
    """Reasons to distrust the run, however much it cleared."""
    details: list[str]
    """What is covered, and what is not."""
    review: list[str]
    """The lines that depend on the inspector's entries."""


def judge(run: Run) -> Verdict:
    """The verdict on `run`, with its marks as they stand."""
    found = sum(not finding.dismissed for finding in run.findings)
    return possible_verdicts(run)[found][all(map(run.accepted_by, run.excused.objects))]


def possible_verdicts(run: Run) -> list[list[Verdict]]:
    """The verdicts that a review can lead to, so that the page can follow its own entries.

    They are indexed by the count of findings that are open or debris, and then by whether all that
    was excused is accepted.
    """
    count, doubts, progress = len(run.findings), find_doubts(run), run.progress
    invalid = bool(progress.fault and (run.manifest.complete or progress.misfit))
    details = [] if run.manifest.complete else _why_incomplete(run)
    details = [progress.fault, *details] if invalid else details + _extent(run) + _excused(run)
    causes = ["not everything was seen"] if run.complete and _partly_seen(run) else []
    causes += dict.fromkeys(doubt.cause for doubt in doubts)

    def verdict(found: int, accepted: bool) -> Verdict:
        own = causes + ["what was excused is not all accepted"] * (not accepted)
        level, headline = _INVALID if invalid else _headline(run, found, own)
        review = [f"Findings marked as false or as known parts: {count - found}."] * (found < count)
        review += [_NOT_ACCEPTED] * (not accepted)
        return Verdict(level, headline, [doubt.text for doubt in doubts], details, review)

    return [[verdict(found, False), verdict(found, True)] for found in range(count + 1)]


def signature_lines(review: Review) -> list[str]:
    """Who has signed, and whose signature is void."""
    lines = [void_notice(own) for own in review.void_signatures]
    if (own := review.signature) and own.inspector:
        lines.append(f"Signed by {_signer(own)}.")
    return lines


def void_notice(signature: Signature) -> str:
    return VOID.format(_signer(signature))


def _signer(signature: Signature) -> str:
    return signature.inspector + f" ({signature.date})" * bool(signature.date)


def _headline(run: Run, found: int, causes: list[str]) -> tuple[Level, str]:
    objects = f"{found} object{'' if found == 1 else 's'} found"
    if not run.complete:
        return (
            "incomplete",
            f"Incomplete: {objects} so far" if found else "Incomplete: no conclusion",
        )
    if found:
        return "found", objects
    nothing = "No open findings" if run.findings else "Nothing found"
    if causes:
        return "partial", f"{nothing}, but {', and '.join(causes)}"
    return "cleared", f"{nothing} on the surface that was cleared"


def _partly_seen(run: Run) -> bool:
    # A black or shiny object can be the very reason why a patch returned no depth.
    blind = surface_area(run, Area.NO_DEPTH) >= _NEGLIGIBLE_AREA
    return run.coverage < _FULL_COVERAGE or blind or bool(_reservations(run))


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(share * 1000 + 1e-6) / 10:g}%"


def centimetres(metres: float) -> str:
    return f"{round(metres * 100, 1):g} cm"


def surface_area(run: Run, area: Area) -> float:
    """Square metres."""
    return float(run.plan.cloud.areas[run.areas == area].sum()) if run.plan else 0.0


def _why_incomplete(run: Run) -> list[str]:
    reason = run.manifest.reason or "It is still going, or was killed."
    return [f"The inspection did not reach its end. {reason.rstrip('.')}."]


def _extent(run: Run) -> list[str]:
    if not (run.belief and run.progress.used):
        return ["No frame has been used, so nothing is cleared."]
    resting, hanging = map(centimetres, (run.belief.cleared_size, run.belief.hanging_size))
    size = f"objects at least {resting} thick and wide"
    steep = f" ({hanging} on steep faces)" * (hanging != resting)
    lines = _whole_model(run, size)
    if run.plan and run.plan.cloud.whole:
        lines += _flat_objects(run)
    else:
        lines += [
            f"{percent(run.coverage)} of the surface that the robot can inspect is cleared of "
            f"{size}{steep}.",
            *_flat_objects(run),
            f"Not covered: surface more than {run.inspected_height:.2f} m above the floor.",
        ]
    if (unseen := surface_area(run, Area.UNSEEN)) > 0:
        lines.append(
            f"Not covered: {max(unseen, 0.01):.2f} m² that was not seen well enough, steep faces "
            "included."
        )
    if (blind := surface_area(run, Area.NO_DEPTH)) > 0:
        lines.append(
            f"Not covered: {max(blind, 0.01):.2f} m² that was in view but returned no depth. It "
            "may be wet, glossy or black, or have such a thing on it."
        )
    lines += _reservations(run)
    if run.plan and run.plan.upward_area and (solid := run.plan.upward_area.taken_as_solid):
        lines.append(f"Not covered: the inside of closed parts, taken as solid, on {solid:.2f} m².")
    return [*lines, _UNKNOWABLE]


def _excused(run: Run) -> list[str]:
    def labels(kinds: str) -> str:
        own = [one.label for one in run.excused.objects if one.label[0] in kinds]
        return f"{len(own)} ({own[0]}{f' to {own[-1]}' * (len(own) > 1)})" if own else ""

    lines = []
    if (made := run.excused.baseline) is not None and run.excused.listed:
        count = labels("B") or "none"
        lines.append(f"Objects of the baseline of {made[:10]}, which are not raised: {count}.")
    if count := labels("KR"):
        lines.append(f"Known parts, which are not raised: {count}.")
    return lines


def _flat_objects(run: Run) -> list[str]:
    thinner = "anything thinner, however long it is, such as a spanner, a rag or a rule"
    if not (flat := run.belief and run.belief.flat):
        return [f"Not covered: {thinner}."]
    lines = [
        f"{run.flat_area:.2f} m² are also cleared, by colour, of flat objects at least "
        f"{centimetres(flat.size)} wide that differ by {percent(flat.contrast)} from the plate "
        "under and beside them.",
        f"Not covered: on the rest, {thinner}; and anywhere, a narrower or fainter flat object.",
    ]
    if run.searched_area >= 0.01:
        lines.append(
            f"Of that rest, colour searched {run.searched_area:.2f} m², where an object could pass "
            "for rust, a stain or a shadow. A baseline of that plate would let it be cleared."
        )
    if flat.poor:
        lines.append(
            f"{flat.poor} of {flat.used + flat.poor} colour images were dark, blurred or burnt "
            "out, and cleared nothing."
        )
    return lines


def _whole_model(run: Run, size: str) -> list[str]:
    """The headline figure, and the square metres that it comes from."""
    if not (account := run.account):
        return [
            "This run was made before the whole model was accounted for. It may leave out sealed "
            "bays and other levels."
        ]
    rest = f" and {account.unseen:.2f} unseen"
    if not (run.plan and run.plan.cloud.whole):
        rest = (
            f", {account.unseen:.2f} unseen, {account.out_of_reach:.2f} out of reach, and "
            f"{account.above_height:.2f} above the height inspected"
        )
    return [
        f"{percent(account.cleared_share)} of all the surface that can hold an object is cleared "
        f"of {size}.",
        f"Of the {sum(account):.2f} m² that face up inside the model, {account.cleared:.2f} are "
        f"cleared{rest}.",
    ]


def _out_of_reach(run: Run) -> float:
    """Square metres: the patches, steep ones too, and the upward surface that has no patch."""
    assert run.plan
    cloud = run.plan.cloud
    upward = cloud.areas[(run.areas == Area.UNREACHABLE) & faces_up(cloud.normals)].sum()
    without_patch = max(run.account.out_of_reach - float(upward), 0) if run.account else 0
    return surface_area(run, Area.UNREACHABLE) + without_patch


def _reservations(run: Run) -> list[str]:
    """What the coverage figure does not tell."""
    assert run.plan
    lines, progress = [], run.progress
    if run.cut_off:
        names = ", ".join(run.plan.graph.names[index] for index in run.cut_off)
        lines.append(
            f"Not covered: {surface_area(run, Area.CUT_OFF):.2f} m² where a blocked passage cut "
            f"off region{'s' * (len(run.cut_off) > 1)} {names}."
        )
    if (unreachable := _out_of_reach(run)) >= _NEGLIGIBLE_AREA:
        lines.append(
            f"Not covered: {unreachable:.2f} m² out of the robot's sight and reach, steep faces "
            "included. It is no part of the inspectable surface."
        )
    cell = run.plan.grid.resolution**2
    if (untested := (run.plan.grid.free & ~run.plan.tested_floor).sum() * cell) >= _NEGLIGIBLE_AREA:
        lines.append(f"Not covered: {untested:.2f} m² of floor that is not in the reference cloud.")
    if run.plan.unknown.sum() * cell >= _NEGLIGIBLE_AREA:
        lines.append("Not covered: the areas that the survey or scan of this site never saw.")
    if progress.misfit > _FEW_MISFITS * progress.frames:
        lines.append(
            f"{progress.misfit} of {progress.frames} frames did not fit the model and were left "
            "out. The pose may have been lost, or the space may differ from its model."
        )
    return lines
