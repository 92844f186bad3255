"""From textures, photographs and runs to the network's weights."""

from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from hemap_common.errors import InputError
from hemap_estimation.detector.maps.hardware import THRESHOLD
from hemap_estimation.run.reader import Run
from hemap_estimation.training import fitting
from hemap_estimation.training.adaptation import marked_scenes, plate_textures
from hemap_estimation.training.photographs import read_outlined
from hemap_estimation.training.rendering.plate import read_texture, worn
from hemap_estimation.training.samples import Sampler
from hemap_estimation.training.tracing import render_bay
from hemap_estimation.training.unet import UNet
from hemap_estimation.training.weights import from_onnx, to_onnx

_TEXTURES_A_BAY = 2
_OWN_SHARE = 0.25
"""Of the scenes and the textures, when there are runs. The rest keeps the network general."""


def train(
    textures: Sequence[Path],
    photos: Path | None,
    runs: Sequence[Run],
    start: Path | None,
    bays: int,
    steps: int,
    seed: int,
    progress: Callable[[str, int, str], tqdm],
) -> bytes:
    """Train a network, and return it as an ONNX file.

    Args:
        textures: Photographs of plate with nothing on it.
        photos: A folder that `read_outlined` takes.
        runs: Inspections with colour, whose steel and marked findings are learnt too.
        start: The network to go on from, more gently; None for a new one.
        bays: How many to path-trace.
        steps: Of gradient descent.
        seed: Of the bays, the samples and the first weights.
        progress: Makes a bar from a description, a total and a unit.

    Raises:
        InputError: If a file cannot be read, or the runs hold nothing to learn from.
    """
    torch.manual_seed(seed)
    network, rng = from_onnx(start) if start else UNet(), np.random.default_rng(seed)
    albedos, scenes = list(map(read_texture, textures)), read_outlined(photos) if photos else []
    steel = [texture for run in runs for texture in plate_textures(run)]
    marked = [scene for run in runs for scene in marked_scenes(run)]
    if runs and not (steel or marked):
        raise InputError("Those runs have no photographic plan, and no marked finding in colour.")
    with progress("Path tracing", bays, "bay") as bar:
        for bay in range(bays):
            scenes += render_bay(seed * bays + bay, albedos)
            bar.update()
    made_up = (worn(rng, albedos) for _ in range(_TEXTURES_A_BAY * bays))
    plates = chain(made_up, _share(steel, _TEXTURES_A_BAY * bays, rng))
    sampler = Sampler(scenes + _share(marked, len(scenes), rng), plates, seed)
    with progress("Scores", steps, "step") as bar:
        fitting.fit_scores(network, sampler, steps, bar.update, gently=bool(start))
    fitting.calibrate(network, sampler, min(steps, 100))
    with progress("Probability of detection", count := steps // 12 + 1, "step") as bar:
        fitting.fit_pod(network, sampler, count, THRESHOLD, bar.update, gently=bool(start))
    return to_onnx(network)


def _share(own: list, others: int, rng: np.random.Generator) -> list:
    """So many draws of `own` that they are their share beside `others`."""
    count = int(others * _OWN_SHARE / (1 - _OWN_SHARE)) + 1
    return [own[k] for k in np.resize(rng.permutation(len(own)), count)] if own else []
