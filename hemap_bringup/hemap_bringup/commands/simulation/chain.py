"""`hemap chain`: the Markov chain for a graph file, as JSON."""

import json
import logging
from pathlib import Path

import click

import hemap
from hemap_bringup.commands.shared import options
from hemap_common.errors import InputError


@click.command("chain")
@click.argument("graph", type=options.PATH, metavar="GRAPH.yaml")
@click.option(
    "--method",
    type=click.Choice(["remc", "reversible", "symmetric", "fmmc", "metropolis"]),
    default="remc",
    show_default=True,
    help="Only remc uses one-way edges.",
)
def command(graph: Path, method: str) -> None:
    """Find a chain that visits a graph's regions in given proportions.

    The file has a weight for each region, and directed edges. Staying put is always allowed:

    \b
        target: {a: 1, b: 3}
        edges: [[a, b], [b, a]]

    With seconds for a step in each region, and more for each move, the weights are for time:

    \b
        dwell: {a: 5, b: 20}
        travel: [[a, b, 12], [b, a, 8]]
    """
    from hemap_planner.chains import (
        ergodicity_deviation,
        second_eigenvalue,
        second_eigenvalue_modulus,
    )
    from hemap_planner.chains.graph_file import read_graph, read_times

    names, adjacency, weights = weighted = read_graph(graph)
    dwell, travel = read_times(graph, weighted)
    try:
        chain = hemap.solve_chain(
            adjacency, weights, method, names=names, dwell=dwell, travel=travel
        )
    except InputError as error:
        raise InputError(f"{graph}: {error}") from error
    if chain.note:
        logging.warning("%s: %s", graph, chain.note)

    transitions = {
        source: {name: chain.transitions[j, i] for j, name in enumerate(names) if adjacency[j, i]}
        for i, source in enumerate(names)
    }
    result = {
        "format": 1,
        "method": method,
        "target": dict(zip(names, chain.target, strict=True)),
        "transitions": transitions,
        "lambda2": second_eigenvalue(chain.transitions, chain.target),
        "slem": second_eigenvalue_modulus(chain.transitions, chain.target),
        "ned": ergodicity_deviation(chain.transitions, chain.target),
        "note": chain.note,
    }
    if chain.time_shares is not None:
        result["time_shares"] = dict(zip(names, chain.time_shares, strict=True))
        result["mixing_rate"] = chain.mixing_rate
    click.echo(json.dumps(result, indent=2))
