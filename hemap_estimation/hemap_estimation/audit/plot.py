"""An audit's probability of detection against size, as a picture."""

import io
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from hemap_estimation.audit.pod import GOAL, PodCurve
from hemap_estimation.audit.results import LIMITS, Audit, Population, state_a90_95

_BLUE, _GREY, _RED = "#1f5fbf", "#586273", "#c4161c"
_BINS = 8


def draw_audit(audit: Audit, image_format: str = "png") -> bytes:
    """The image file of a panel for each population, in any format that Matplotlib writes."""
    rows = {"cubes": audit.cubes}
    if audit.flat and audit.flat.outcomes:
        rows["metal parts"] = audit.flat
    height = 1.4 + 4 * len(rows)
    figure = Figure(figsize=(12, height), dpi=110)
    figure.subplots_adjust(0.07, 1.35 / height, 0.98, 1 - 1.1 / height, wspace=0.06, hspace=0.45)
    panels = figure.subplots(len(rows), 2, sharex="row", sharey=True, squeeze=False)
    for row, (name, series) in zip(panels, rows.items(), strict=True):
        for axes, population in zip(row, series.populations.values(), strict=True):
            _draw_population(axes, population, name)
            axes.axvline(1000 * series.cleared_size, color=_GREY, ls=":", label="Cleared size")
        row[0].set(ylabel="Probability of detection", ylim=(-0.05, 1.05))
        row[0].yaxis.set_major_formatter(PercentFormatter(1))
    entries = {
        label: handle
        for axes in panels.flat
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc=(0.07, 0.5 / height), ncols=7, frameon=False, fontsize=9
    )
    misses = (f"{len(series.misses_on_cleared)} of the {name}" for name, series in rows.items())
    title = f"{audit.site}. Misses on cleared surface: {', '.join(misses)}"
    title += f", and {len(audit.awkward_misses)} of the awkward objects"
    figure.suptitle(title, x=0.07, ha="left", weight="bold", parse_math=False)
    figure.text(0.07, 0.1 / height, fill(LIMITS, 170), fontsize=8, color=_GREY)
    image = io.BytesIO()
    figure.savefig(image, format=image_format)
    return image.getvalue()


def _draw_population(axes: Axes, population: Population, name: str) -> None:
    title, area, outcomes, curve = population
    heading = f"{title}: {area:.2f} m², {len(outcomes)} {name}\n{fill(state_a90_95(curve), 70)}"
    axes.set_title(heading, loc="left", fontsize=10)
    axes.set(xlabel="Size (mm)", xscale="log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.axhline(GOAL, color=_GREY, lw=0.5)
    if not outcomes:
        return
    axes.plot(1000 * curve.sizes, curve.hits, "|", color=_GREY, label="Hit or miss")
    if misses := [1000 * o.block.size for o in outcomes if o.missed_on_cleared]:
        axes.plot(misses, np.zeros(len(misses)), "x", color=_RED, label="Missed on cleared")
    if curve.enough:
        _draw_curve(axes, curve)


def _draw_curve(axes: Axes, curve: PodCurve) -> None:
    sizes = np.geomspace(curve.sizes.min(), curve.sizes.max(), 60)
    bins = np.digitize(curve.sizes, np.geomspace(sizes[0], sizes[-1], _BINS + 1)[1:-1])
    groups = [bins == index for index in np.unique(bins)]
    middles = [1000 * np.median(curve.sizes[group]) for group in groups]
    shares = [curve.hits[group].mean() for group in groups]
    axes.plot(middles, shares, "o", color="black", fillstyle="none", label="Share found")
    if not curve.separated:
        axes.plot(1000 * sizes, curve.probability(sizes), color=_BLUE, label="Fitted curve")
    bound = [curve.lower_bound(size) for size in sizes]
    axes.plot(1000 * sizes, bound, color=_BLUE, ls="--", label="95% lower bound")
    if curve.a90_95:
        axes.plot(1000 * curve.a90_95, GOAL, "D", color=_BLUE, label="a90/95")
