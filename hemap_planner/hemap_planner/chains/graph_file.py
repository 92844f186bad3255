"""The graph file of `hemap chain`: `{target: {a: 1, b: 3}, edges: [[a, b], [b, a]]}`."""

from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml

_Seconds = Annotated[float, Field(ge=0)]


class WeightedGraph(NamedTuple):
    """The arguments of `solve_chain`."""

    names: list[str]
    adjacency: Array
    weights: Array


class _GraphFile(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    target: dict[str, Annotated[float, Field(ge=0)]] = Field(min_length=1)
    edges: list[tuple[str, str]] | None = None
    dwell: dict[str, Annotated[float, Field(gt=0)]] | None = None
    travel: list[tuple[str, str, _Seconds]] | None = None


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


def read_times(path: Path | str, graph: WeightedGraph) -> tuple[Array | None, Array | None]:
    """`dwell` and `travel` for `solve_chain`; None if the file has none."""
    document = read_yaml(path, _GraphFile)
    if document.dwell is None and document.travel is None:
        return None, None
    dwell, travel = document.dwell or {}, np.zeros(graph.adjacency.shape)
    if odd := sorted(set(dwell) ^ set(graph.names)):
        raise InputError(
            f"{path}: `dwell` and `target` must name the same regions, and only one has '{odd[0]}'."
        )
    for source, destination, seconds in document.travel or ():
        if (source, destination) not in (document.edges or ()):
            raise InputError(
                f"{path}: `travel` has a time for [{source}, {destination}], which is not under "
                "`edges`. Add the edge, or drop the time."
            )
        travel[graph.names.index(destination), graph.names.index(source)] = seconds
    return np.array([dwell[name] for name in graph.names]), travel
