"""The few lines that sum up a run. They never claim more than was seen."""

from dataclasses import dataclass
from typing import Literal

from hemap_estimation.run import Run
from hemap_estimation.run.cells import Area
from hemap_estimation.run.doubts import find_doubts
from hemap_estimation.run.review.entries import Signature
from hemap_estimation.run.review.log import Review
from hemap_site.resolution import faces_up

Level = Literal["invalid", "incomplete", "found", "partial", "cleared"]
VOID = "The signature of {} is void: the run or its entries have changed since."
NOT_FOUND = "Lost, and not found here: {}."
_INVALID: tuple[Level, str] = "invalid", "Not valid: this run clears nothing"
_UNKNOWABLE = (
    "No frames can tell: clear glass, by depth alone; or a mat over the whole floor of a space "
    "that has no roof or other level structure."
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


def judge(run: Run) -> Verdict:
    """The verdict on `run`, with its marks as they stand."""
    doubts = find_doubts(run)
    texts = [doubt.text for doubt in doubts]
    details = [] if run.manifest.complete else _why_incomplete(run)
    if run.invalid:
        return Verdict(*_INVALID, texts, [run.progress.fault, *details])
    causes = ["not everything was seen"] if run.complete and _partly_seen(run) else []
    causes += dict.fromkeys(doubt.cause for doubt in doubts)
    if not all(map(run.accepted_by, run.excused.objects)):
        causes.append("what was excused is not all accepted")
    found = sum(not finding.dismissed for finding in run.findings)
    return Verdict(*_headline(run, found, causes), texts, details + _extent(run) + _excused(run))


def cleared_share(run: Run) -> float:
    """Of all the surface that can hold an object or, if the run lacks that sum, its coverage."""
    return run.account.cleared_share if run.account else run.coverage


def share_line(run: Run) -> str:
    """The one cleared share that stands beside the decision."""
    whole = "the inspectable surface"
    if run.account:
        whole = f"the {sum(run.account):.2f} m² that can hold an object"
    return f"{percent(cleared_share(run))} of {whole} is cleared."


def meaning_line(run: Run) -> str:
    """What "cleared" covers, in one line."""
    if not run.belief:
        return "No frame has been used yet."
    flat = run.belief.flat
    solid = (
        f"Cleared means of objects at least {centimetres(run.belief.cleared_size)} thick and wide"
    )
    if not (flat and run.flat_area >= _NEGLIGIBLE_AREA):
        return f"{solid}: a spanner or a rag can lie on cleared surface."
    return (
        f"{solid}, and on {run.flat_area:.2f} m² also of flat hardware from "
        f"{centimetres(flat.size)} across."
    )


def not_found_line(review: Review) -> str:
    """The lost tools that were searched for in vain; empty if there are none."""
    names = [name for name, outcome in review.lost_tools.items() if outcome == "not_found"]
    return NOT_FOUND.format(", ".join(names)) * bool(names)


def signature_lines(review: Review) -> list[str]:
    """Who has signed, and whose signature is void."""
    signed = {"Signed": review.signed_as("inspector"), "Countersigned": review.signed_as("second")}
    lines = [f"{verb} by {signer(own)}." for verb, own in signed.items() if own and own.inspector]
    return lines + [void_notice(own) for own in review.void_signatures]


def void_notice(signature: Signature) -> str:
    return VOID.format(signer(signature))


def signer(signature: Signature) -> str:
    """The name, with the date."""
    return signature.inspector + f" ({signature.date})" * bool(signature.date)


def _headline(run: Run, found: int, causes: list[str]) -> tuple[Level, str]:
    objects = f"{found} object{'' if found == 1 else 's'} found"
    if not run.complete:
        return (
            "incomplete",
            f"Incomplete: {objects} so far" if found else "Incomplete: no conclusion",
        )
    if found:
        gone = sum(finding.state == "verified" for finding in run.findings)
        return "found", objects + (" and removed" if gone == found else "")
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
    size = centimetres(flat.size)
    what = f"flat hardware, such as washers, nuts and bolts, from {size} across"
    if flat.contrast is not None:
        what = (
            f"flat objects at least {size} wide that differ by {percent(flat.contrast)} from the "
            "plate under and beside them"
        )
    lines = [
        f"{run.flat_area:.2f} m² are also cleared, by colour, of {what}.",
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
