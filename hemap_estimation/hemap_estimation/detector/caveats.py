"""What the verdict must say when the frames put their own poses in doubt."""

from hemap_estimation.detector.objects import Suspect

_NOTABLE = 0.1
"""The share of the frames, and the square metres, from which a doubt is reported."""


def caveats(
    findings: list[Suspect], unpinned: float, plausible: int, implausible: int
) -> tuple[str, ...]:
    """Sentences for the report.

    Args:
        findings: The objects that are reported.
        unpinned: Square metres that looked bare, but may be the top or foot of a cover.
        plausible, implausible: How many frames fitted within their pose's stated error, and not.
    """
    lines = []
    if places := [suspect.points.mean(axis=0) for suspect in findings if suspect.contradicted]:
        where = ", ".join(f"({x:.2f}, {y:.2f})" for x, y, _ in places)
        lines.append(
            f"Later frames saw nothing at {where}, where earlier ones had clearly seen an object. "
            "It is still reported, and those frames cleared nothing. Unless it was moved, or is a "
            "mirror, some poses are wrong, as by a bay, and so may be what was cleared around it."
        )
    if unpinned >= _NOTABLE:
        lines.append(
            f"{unpinned:.2f} m² looked bare, but are not cleared: the frames cannot rule out a "
            "board or mat over a whole face there. Show that face together with the one opposite."
        )
    if implausible > _NOTABLE * (plausible + implausible):
        lines.append(
            f"{implausible} of {plausible + implausible} frames fit the model only far from their "
            "given poses, and cleared nothing. A face is covered, or the poses are worse than "
            "their stated error."
        )
    return tuple(lines)
