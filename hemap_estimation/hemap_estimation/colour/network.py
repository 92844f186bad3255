"""The detector's network, behind the interface that a user's own model must also have."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError

SHIPPED = Path(__file__).with_name("hardware.onnx")
INPUTS, OUTPUTS = ["image", "geometry", "baseline"], ["log_odds", "clearance"]
_MULTIPLE = 4
"""Cells of which the network's inputs hold a whole number, across and down."""


class Scores(NamedTuple):
    """One value (h, w) for each cell."""

    log_odds: Array
    """The log-likelihood ratio of an object over bare plate."""
    clearance: Array
    """Metres across the smallest part that this image would have shown."""


class Network:
    """An ONNX model with the `INPUTS` and `OUTPUTS`, each float32 (1, channels, rows, columns)."""

    def __init__(self, path: Path) -> None:
        """Raises `InputError` if the file is not such a model."""
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # The rest of the robot's stack needs the other cores.
        try:
            self._session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
            self.scores(np.zeros((32, 32, 3)), *np.zeros((2, 8, 8, 4)))
        except Exception as error:  # ONNX Runtime's errors have no other base.
            raise InputError(
                f"colour.model: {path} is not an ONNX model with the inputs {', '.join(INPUTS)} "
                f"and the outputs {', '.join(OUTPUTS)}: {error}"
            ) from error

    def scores(self, image: Array, geometry: Array, baseline: Array) -> Scores:
        """Score each cell of an image.

        Args:
            image: (4 h, 4 w, 3) RGB bytes.
            geometry: (h, w, 4): what `predict` gives, and the pixels of blur.
            baseline: (h, w, 4): the baseline's RGB, from 0 to 255, and 1; all 0 where it has none.
        """
        rows, columns = geometry.shape[:2]
        feed = {}
        for name, layer in zip(INPUTS, (image, geometry, baseline), strict=True):
            below, right = (len(layer) // rows * (-n % _MULTIPLE) for n in (rows, columns))
            layer = cv2.copyMakeBorder(layer, 0, below, 0, right, cv2.BORDER_REPLICATE)
            feed[name] = np.array([cv2.split(layer)], np.float32)
        return Scores(*(own[0, 0, :rows, :columns] for own in self._session.run(OUTPUTS, feed)))


@lru_cache(maxsize=2)
def load_network(path: str) -> Network:
    """The model in that file, or the shipped one for an empty `path`."""
    return Network(Path(path).expanduser() if path else SHIPPED)
