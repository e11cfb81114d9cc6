"""The guide's features by name. Stored weights rely on their order, so a new one goes at the end."""

from itertools import accumulate
from typing import NamedTuple

from nasr_jax.compiled import inlined
from nasr_jax.guide.votes import OWN, PASSES_ENDS, SAME_ENDS, SPAN, VOTE_COUNT
from nasr_jax.roads.classes import ROAD_CLASSES

QUANTITY_COUNT = 5
STEP_SUPPORTS = (SPAN, OWN, PASSES_ENDS, SAME_ENDS)
TALLY_COUNT = 3


class _Arc(NamedTuple):
    """What the pricing knows of a turn onto a road, and how many columns each takes."""

    # The first `QUANTITY_COUNT` add up along a route. An arc's price is a weighted sum of them.
    edge_cost: int = 1
    turn_cost: int = 1
    length: int = 1
    rarity: int = 1
    constant: int = 1
    log_length: int = 1
    cost_per_m: int = 1
    traffic: int = 1
    junction_size: int = 1
    two_way: int = 1
    oncoming_traffic: int = 1
    distance_left: int = 1
    distance_behind: int = 1
    progress: int = 1
    arrives: int = 1
    no_turn: int = 1
    turn_side: int = 1
    turn_size: int = 1
    straightness: int = 1
    turn_traffic: int = 1
    merging_traffic: int = 1
    query: int = 5  # its length, the hour on a circle, the weekend, and how much of the way the voters drove
    support: int = VOTE_COUNT  # the logarithms of the votes for the road
    surprise: int = VOTE_COUNT  # minus the logarithms of the turn's share of the votes at its junction
    road_class: int = len(ROAD_CLASSES)
    # The rest are zero for a query between junctions.
    from_road: int = 1
    to_road: int = 1
    moving: int = 1
    skipped: int = 1
    trips_starting: int = 1
    trips_stopping: int = 1


class _Step(NamedTuple):
    """What g and h know of a candidate, and how many columns each takes."""

    outside_corridor: int = 1
    log_length: int = 1
    progress: int = 1
    distance_left: int = 1
    distance_behind: int = 1
    arrives: int = 1
    even_chance: int = 1
    no_turn: int = 1
    turn_side: int = 1
    turn_size: int = 1
    straightness: int = 1
    turns_back: int = 1
    turn_cost: int = 1
    cost_per_m: int = 1
    cost_to_go: int = 1
    is_cheapest: int = 1
    detour: int = 1
    tallies: int = 2 * TALLY_COUNT  # trips on the edge, the turn and the pair of turns, each with its share
    after_the_lattice: int = 1
    flow: int = 1
    entropy: int = 1
    in_the_lattice: int = 1
    chance: int = 1
    log_chance: int = 1
    flow_before: int = 1
    least_regret: int = 1
    is_shortest: int = 1
    longer: int = 1
    even_chance_in_lattice: int = 1
    surprise: int = VOTE_COUNT
    support: int = len(STEP_SUPPORTS)


# Each feature's first column.
ARC, COLUMN_COUNT = _Arc(0, *accumulate(_Arc()[:-1])), sum(_Arc())
STEP, FEATURE_COUNT = _Step(0, *accumulate(_Step()[:-1])), sum(_Step())


@inlined
def straightness(angle: float) -> float:
    """1 for going straight on, and near 0 for any real turn."""
    return 1 / (1 + 25 * angle * angle)
