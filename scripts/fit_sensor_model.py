"""Fits the depth detector's inverse sensor model, whose knee stands in `scoring.py`.

    python scripts/fit_sensor_model.py SITE RECORDING TRUTH [SITE RECORDING TRUTH ...]

TRUTH is a JSON list of the objects' boxes, each with a `centre` and a `size` in metres. Every
positive score of a voxel is a sample, which is true if the voxel is in a box. The curve is a
logistic regression of that on the score. Its intercept is dropped, as it tells only how many
objects these recordings hold.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from hemap_common.arrays import Array
from hemap_estimation.depth.alignment import AS_BUILT, search
from hemap_estimation.depth.comparison import Comparer
from hemap_estimation.depth.probes import in_view
from hemap_estimation.depth.scoring import CEILING
from hemap_estimation.depth.structure import Structure
from hemap_estimation.detector.maps.surfaces import SurfaceMap
from hemap_estimation.recordings.readers.opening import open_recording
from hemap_estimation.settings import EstimationSettings
from hemap_site.store import load_site

_UNCLEAR = 0.1
"""Metres around a box within which a voxel is neither true nor false."""


def samples(site_folder: str, recording: str, truth: str) -> Array:
    """Rows (N, 2) of a score, and the metres from its voxel to the nearest box."""
    site, settings = load_site(site_folder), EstimationSettings()
    boxes = json.loads(Path(truth).read_bytes())
    centres, sizes = (np.array([box[key] for box in boxes]) for key in ("centre", "size"))
    max_range, comparer, rows = settings.detector.max_range, Comparer(site), []
    surfaces = SurfaceMap(
        site, Structure(site, settings.detector.model_tolerance), settings.detector
    )
    for view in open_recording(Path(recording)).views():
        if frame := comparer.compare(view, search(site.surface, view, settings.alignment)):
            evidence = surfaces.measure(frame)
            index, probes = in_view(frame, surfaces.cells["point"], max_range)
            outside = (np.abs(probes.points[:, None] - centres) - sizes / 2).clip(0)
            gaps = np.linalg.norm(outside, axis=2).min(axis=1)
            rows.append(np.column_stack([surfaces.scores(frame, index, probes), gaps]))
            surfaces.update(frame.eye, *evidence)
    return np.vstack(rows)


def main(arguments: list[str]) -> None:
    scores, gaps = np.vstack([samples(*triple) for triple in np.reshape(arguments, (-1, 3))]).T
    kept = (scores > 0) & ((gaps < AS_BUILT) | (gaps > _UNCLEAR))
    scores, signs = scores[kept], np.where(gaps[kept] < AS_BUILT, 1, -1)

    def loss(curve: Array) -> float:
        intercept, knee = curve
        return -log_expit(signs * (intercept + CEILING * np.tanh(scores / knee))).sum()

    knee = minimize(loss, np.ones(2), method="Nelder-Mead").x[1]
    print(f"{len(scores)} samples, {np.sum(signs < 0)} false: the knee is {knee:.1f}")


if __name__ == "__main__":
    main(sys.argv[1:])
