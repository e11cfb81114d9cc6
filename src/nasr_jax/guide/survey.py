"""All that the guide works out once for a query: its lattice, and the chance and the regret of each turn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.arcs import LENGTH, describe_arcs
from nasr_jax.guide.corridor import Corridor, Scratch, keep_corridor, search_back
from nasr_jax.guide.costs import Costs
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.flows import Values, excess, flow_of, mean_to_go, regrets, turn_chances
from nasr_jax.guide.lattice import Lattice, grow_lattice, without_cycles
from nasr_jax.guide.precedents import (
    Precedents,
    Question,
    Tally,
    choose_voters,
    progress_along,
)
from nasr_jax.guide.pricing import Pricing, price_arcs
from nasr_jax.guide.votes import Votes, count_votes
from nasr_jax.roads.turns import TurnGraph

LEAST_CHANCE = 1e-9


class Evidence(NamedTuple):
    """A query's lattice, and what is known about it. It has no arcs if no legal route joins the ends."""

    question: Question
    taste: NDArray[np.float32]  # [TASTE_SIZE]
    corridor: Corridor
    lattice: Lattice
    rows: NDArray[np.float32]  # [arcs, COLUMN_COUNT]


class Forecast(NamedTuple):
    """What the guide expects of the driver."""

    chance: Values  # [arcs], among the arc's siblings
    regret: Values  # [arcs], see `regrets`
    flow: Values  # [vertices]
    entropy: Values  # [vertices], of the way on from the vertex
    longer: Values  # [arcs]: the detour from the shortest way on, in the unit of `LENGTH`


class Survey(NamedTuple):
    """A query's evidence and forecast."""

    evidence: Evidence
    forecast: Forecast


@kernel
def gather_evidence(
    graph: TurnGraph,
    costs: Costs,
    counts: Counts,
    precedents: Precedents,
    question: Question,
    taste: NDArray[np.float32],
    reach: tuple[float, float, int, int],
    scratch: Scratch,
    tally: Tally,
) -> Evidence:
    """One call does it all, so that its thread does not need the GIL in between."""
    (stretch, margin_m, most_edges, most_voters), factor = reach, np.exp(taste)
    source, destination = question.source, question.destination
    size, best_m = search_back(graph, costs, taste, factor, source, destination, stretch, margin_m, scratch)
    most_detour_m = (stretch - 1) * best_m + margin_m if best_m < np.inf else -1.0
    grown, detours = grow_lattice(
        graph, costs, taste, factor, (source, destination), best_m, most_detour_m, most_edges, size, scratch
    )
    lattice = without_cycles(grown, detours, scratch.vertex)
    progress = progress_along(graph, lattice, question)
    voters, least_span = choose_voters(precedents, lattice, progress, question, most_voters, tally)
    for_vertex, for_arc = count_votes(graph, precedents, lattice, progress, question, voters, scratch.vertex)
    votes = Votes(for_vertex, for_arc, least_span)
    rows = describe_arcs(graph, costs, counts, taste, factor, lattice, question, votes)
    return Evidence(question, taste, keep_corridor(size, scratch), lattice, rows)


@kernel
def make_forecast(
    pricing: Pricing,
    lattice: Lattice,
    rows: NDArray[np.float32],
    edge_to: NDArray[np.int32],
    node_flow: NDArray[np.float32],
) -> Forecast:
    """Price the arcs, and work out what follows from that."""
    chance = turn_chances(lattice, price_arcs(pricing, rows)[0])
    surprise, length = np.empty(len(chance)), np.empty(len(chance))
    for arc in range(len(chance)):
        surprise[arc], length[arc] = -np.log(chance[arc] + LEAST_CHANCE), rows[arc, LENGTH]
    return Forecast(
        chance,
        regrets(lattice, chance, edge_to, node_flow),
        flow_of(lattice, chance),
        mean_to_go(lattice, chance, surprise),
        excess(lattice, length),
    )
