"""Small metal parts that the network has not been trained on: path-traced, and photographed."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np
from joblib import Memory
from scipy import ndimage
from scipy.stats import binomtest

from hemap_common.errors import InputError
from hemap_estimation.colour.network import load_network
from hemap_estimation.colour.prediction import STRIDE
from hemap_estimation.detector.maps.hardware import THRESHOLD
from hemap_estimation.run.baseline import look_and_shape, picture_of
from hemap_estimation.training.rendering import parts, plate
from hemap_sim.benchmarks.request import Request
from hemap_sim.benchmarks.result import Result, Table
from hemap_sim.replay.recording import TrialRecording
from hemap_sim.replay.traced import TracedTrial, traced_recording
from hemap_sim.scoring import Score
from hemap_site.exclusions.baseline import Baseline
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OBJECTS = 40
_ROBOT, _CLOSE = (0.4, 1.0), (0.3, 0.4)
"""Metres from which the objects are seen."""
_PHOTO_SCALE, _PHOTO_PIXEL, _PHOTO_BLUR = 0.75, 0.6, 2.0
"""A photograph is shrunk until its nuts are as a D435 sees them from 0.55 m, where a pixel is so
many millimetres; and its pixels of blur."""


def run(
    request: Request, rust: Path | None, photos: Path | None, store: Path | None, model: str
) -> Result:
    """Args:
    rust: A photograph of rusty plate that the network has not seen.
    photos: A folder of `images`, with YOLO boxes in `labels`.
    store: A folder in which traced trials are kept, and found again.
    model: As the setting `colour.model`.
    """
    site, seeds = request.site_or_builtin(), request.seeds(5, 1)
    count = 3 if request.quick else _OBJECTS
    made_up = plate.worn(np.random.default_rng(request.seed), [])
    on_paint = TracedTrial(parts.HELD_OUT, count, None, _ROBOT)
    on_rust = on_paint._replace(albedo=plate.read_texture(rust) if rust else made_up)
    cases = {
        "New paint": (on_paint, False, seeds),
        "Rust": (on_rust, False, seeds),
        "Rust, with a baseline": (on_rust, True, seeds),
        "10 mm washers, new paint": (
            TracedTrial([small_washer], count, None, _CLOSE),
            False,
            seeds[:2],
        ),
    }
    trace = Memory(store, verbose=0).cache(_trace, ignore=["site"])
    data = {
        name: request.run_trials(_trial, [(trace, site, trial, s, baseline, model) for s in own])
        for name, (trial, baseline, own) in cases.items()
    }
    rows = [_row(name, scores) for name, scores in data.items()]
    if photos:
        rows.append(_photographs(photos, model))
    columns = "Case", "Found", "Of", "95% interval", "False", "In", "Misses on cleared surface"

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.barh([row[0] for row in rows], [row[1] / row[2] for row in rows])
        axes.set(xlim=(0, 1), xlabel="Share found")

    missed = {name: [m for score in scores for m in score.missed] for name, scores in data.items()}
    table = Table("Hardware, by colour and depth", columns, rows)
    return Result([table], {"columns": columns, "rows": rows, "missed": missed}, draw)


def small_washer(rng: np.random.Generator) -> parts.Part:
    return [piece._replace(finish=parts.metal(rng)) for piece in parts.washer(rng, 0.01)]


def _trace(
    site: Site, fingerprint: str, trial: TracedTrial, seed: int, visit: int
) -> TrialRecording:
    """The `fingerprint` stands for the site in the store."""
    return traced_recording(site, trial, seed, visit)


def _trial(
    trace: Callable[..., TrialRecording],
    site: Site,
    trial: TracedTrial,
    seed: int,
    baseline: bool,
    model: str,
) -> Score:
    def traced(visit: int) -> TrialRecording:
        recording = trace(site, site.fingerprint, trial, seed, visit)
        colour = recording.settings.colour.model_copy(update={"model": model})
        return replace(recording, settings=recording.settings.model_copy(update={"colour": colour}))

    recording = traced(0)
    if baseline:
        clean = traced(1)
        clean.replay(detector := clean.new_detector())
        arrays = look_and_shape(picture_of(state := detector.state()), state)
        before = Baseline(site.fingerprint, "", "", 0, 0, np.empty((0, 3)), arrays)
        recording = replace(recording, site=replace(recording.site, baseline=before))
    return recording.replay()


def _row(name: str, scores: list[Score]) -> list[Any]:
    found, objects, false, cleared = np.sum(
        [(s.found, s.objects, s.false, s.missed_in_cleared) for s in scores], axis=0
    ).tolist()
    return [name, found, objects, _interval(found, objects), false, f"{len(scores)} tanks", cleared]


def _photographs(folder: Path, model: str) -> list[Any]:
    """Image by image, from above: a part is found if its box holds a score over the threshold."""
    found = objects = false = 0
    if not (images := sorted(folder.glob("images/*"))):
        raise InputError(f"{folder} has no images/NAME.jpg, with boxes in labels/NAME.txt.")
    for path in images:
        pixels = plate.read_photo(path)
        cells = np.rint(_PHOTO_SCALE * np.array(pixels.shape[1::-1]) / STRIDE).astype(int)
        pixels = cv2.resize(pixels, STRIDE * cells, interpolation=cv2.INTER_AREA)
        geometry = np.tile(
            np.array([_PHOTO_PIXEL, 1, 1, _PHOTO_BLUR], np.float32), (*cells[::-1], 1)
        )
        raised = load_network(model).scores(pixels, geometry, 0 * geometry).log_odds > THRESHOLD
        boxed = np.zeros_like(raised)
        for _, x, y, wide, high in np.loadtxt(folder / "labels" / f"{path.stem}.txt", ndmin=2):
            (left, top), (right, bottom) = (
                np.rint(cells * (x + k * wide, y + k * high)).astype(int).clip(0)
                for k in (-0.5, 0.5)
            )
            boxed[top:bottom, left:right] = True
            found, objects = found + int(raised[top:bottom, left:right].any()), objects + 1
        spots, count = ndimage.label(ndimage.binary_dilation(raised, iterations=2))
        false += count - np.count_nonzero(np.unique(spots[boxed]))
    return [
        "Photographs",
        found,
        objects,
        _interval(found, objects),
        false,
        f"{len(images)} images",
        None,
    ]


def _interval(found: int, objects: int) -> str:
    low, high = binomtest(found, objects).proportion_ci(method="wilson")
    return f"{low:.2f}-{high:.2f}"
