"""What a checkpoint of an earlier release lacks."""

import numpy as np

from hemap_common.arrays import Array, State, pack_record
from hemap_estimation.results import Belief
from hemap_site.exclusions.excused import Excused, ExcusedObject


def upgraded_checkpoint(stored: State) -> State:
    """A checkpoint's arrays, with those that its release did not store."""
    count = len(stored["findings"])
    missing: State = {"viewpoints": np.zeros(count, int), "by_colour": np.zeros(count, bool)}
    missing["caveats"] = pack_record([])
    if "flat_cleared" in stored:
        missing["flat_searched"] = stored["flat_cleared"]
    return missing | stored


def earlier_excused(known_parts: Array, belief: Belief) -> Excused:
    """Such a run kept only its known parts' centres, and with colour its baseline's date."""
    name = "a known part, and anything else in its box"
    parts = [
        ExcusedObject(f"K{index + 1}", name, position, np.zeros(3))
        for index, position in enumerate(known_parts)
    ]
    baseline = belief.flat.baseline if belief.flat else None
    return Excused(tuple(parts), baseline, listed=baseline is None)
