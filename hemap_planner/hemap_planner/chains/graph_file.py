"""The graph file of `hemap chain`: `{target: {a: 1, b: 3}, edges: [[a, b], [b, a]]}`."""

from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml


class WeightedGraph(NamedTuple):
    """The arguments of `solve_chain`."""

    names: list[str]
    adjacency: Array
    weights: Array


class _GraphFile(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    target: dict[str, Annotated[float, Field(ge=0)]] = Field(min_length=1)
    edges: list[tuple[str, str]] | None = None


def read_graph(path: Path | str) -> WeightedGraph:
    """Regions keep the order that they have under `target`."""
    document = read_yaml(path, _GraphFile)
    index = {name: i for i, name in enumerate(document.target)}
    adjacency = np.eye(len(index), dtype=bool)
    for source, destination in document.edges or ():
        for name in (source, destination):
            if name not in index:
                raise InputError(
                    f"{path}: the edge [{source}, {destination}] names '{name}', which is not "
                    "under `target`. Correct the name, or give that region a weight."
                )
        adjacency[index[destination], index[source]] = True
    return WeightedGraph(list(index), adjacency, np.array(list(document.target.values())))
