"""Entropy, coverage and visit shares over the course of a run."""

import colorsys
import io
import warnings

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.run.store.journal import History

_MOST_POINTS = 400
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hemap",
    "font.family": "sans-serif",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
}


def region_colours(count: int) -> list[str]:
    """Hues that are the golden angle apart, so that neighbours differ however many there are."""
    colours = (colorsys.hls_to_rgb(0.58 + 0.382 * index, 0.55, 0.6) for index in range(count))
    return ["#" + bytes(round(255 * part) for part in colour).hex() for colour in colours]


def draw_history(history: History, regions: int) -> bytes | None:
    """An SVG of three charts; None while there is too little to draw."""
    samples = history.steps or history.frames
    if len(samples) < 2:
        return None
    # Here, since the import takes longer than all else that a new mark needs.
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    origin = 0.0 if history.steps else min(sample.time for sample in samples)
    samples = [samples[index] for index in _spread(len(samples))]
    minutes = np.maximum.accumulate([(sample.time - origin) / 60 for sample in samples])
    counts = _spread(len(history.visits)) + 1
    shares = [np.bincount(history.visits[:count], minlength=regions) / count for count in counts]
    colours = region_colours(regions)

    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Attempting to set identical")
        figure = Figure(figsize=(11, 2.9))
        figure.subplots_adjust(0.06, 0.17, 0.985, 0.89, wspace=0.24)
        entropy, coverage, visits = figure.subplots(1, 3)
        entropy.stackplot(minutes, np.transpose([s.entropy for s in samples]), colors=colours)
        entropy.set(title="Entropy left in each region, in nats", xlabel="Minutes")
        coverage.plot(minutes, [sample.coverage for sample in samples], color="#1b7f4b")
        coverage.set(title="Surface cleared", xlabel="Minutes", ylim=(0, 1.01))
        visits.stackplot(counts, np.transpose(shares), colors=colours)
        unit = "Steps" if history.steps else "Frames"
        visits.set(title="Share of visits to each region", xlabel=unit, ylim=(0, 1))
        visits.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        for axes in (coverage, visits):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def _spread(count: int) -> Array:
    """At most a few hundred of the indices below `count`, the first and last among them."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
