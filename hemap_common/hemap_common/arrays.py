"""Array aliases for annotations, and a stage's stored state. Shapes are in each docstring."""

import json
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
State: TypeAlias = dict[str, Array]
"""A stage's memory as named arrays, so that it can be stored without pickles."""


def pack_record(record: Any) -> Array:
    """Whatever JSON can hold, as an array of a `State`."""
    return np.frombuffer(json.dumps(record).encode(), np.uint8)


def unpack_record(packed: Array) -> Any:
    """What `pack_record` was given."""
    return json.loads(packed.tobytes())
