import numpy as np
import pytest

from nasr_jax.guide import votes
from nasr_jax.guide.columns import ARC
from nasr_jax.guide.costs import rough_log
from tests.guide.guides import (
    BY_LENGTH,
    EAST_FIRST,
    GRID,
    NORTH_FIRST,
    edges_of,
    guide_of,
    query_of,
    trips_of,
)

EAST, NORTH = edges_of(EAST_FIRST), edges_of(NORTH_FIRST)
TRIPS = trips_of([EAST, EAST, NORTH], [0, 0, 1])


def arc_onto(unpriced, edge):
    return np.flatnonzero(unpriced.lattice.edge[unpriced.lattice.head] == edge)[0]


def tallies(guide, column, **asked):
    """The votes for the third edge of each of the two routes, read back from the arcs' rows."""
    unpriced = guide.lattice(query_of(**asked))
    support = unpriced.rows[[arc_onto(unpriced, route[2]) for route in (EAST, NORTH)], ARC.support + column]
    return np.rint(np.expm1(support / 0.6) / 2).tolist()


def test_a_trip_does_not_vote_on_itself_and_own_votes_are_the_drivers_alone():
    guide = guide_of(GRID, TRIPS, **BY_LENGTH)
    assert tallies(guide, votes.SPAN) == [2, 1]
    assert tallies(guide, votes.SPAN, excluded=2) == [2, 0]
    assert tallies(guide, votes.OWN) == [0, 0]
    assert tallies(guide, votes.OWN, user=0) == [2, 0]
    assert tallies(guide, votes.OWN, user=0, excluded=1) == [1, 0]


def test_a_trip_that_drove_part_of_the_way_weighs_less_and_one_the_other_way_nothing():
    trips = trips_of([EAST[:3]] * 8 + [NORTH] + [edges_of(NORTH_FIRST[::-1])] * 5, [0] * 14)
    guide = guide_of(GRID, trips, **BY_LENGTH)
    assert tallies(guide, votes.SPAN) == [8 / 2**2, 1]
    assert tallies(guide, votes.SAME_START) == [8 / 2, 1]
    assert tallies(guide, votes.SAME_STOP + 1) == [0, 1]


@pytest.mark.parametrize(("user", "expected"), [(0, [1, 0]), (1, [0, 1])])
def test_where_voters_are_few_the_drivers_own_come_first(user, expected):
    assert tallies(guide_of(GRID, TRIPS, similar_trips=1, **BY_LENGTH), votes.SPAN, user=user) == expected


def test_only_the_latest_trips_are_precedents():
    assert tallies(guide_of(GRID, TRIPS, precedent_pool=2, **BY_LENGTH), votes.SPAN) == [1, 1]


def test_a_turns_surprise_is_its_share_of_the_votes_at_its_junction():
    unpriced = guide_of(GRID, TRIPS, **BY_LENGTH).lattice(query_of())
    surprise = unpriced.rows[
        [arc_onto(unpriced, EAST[0]), arc_onto(unpriced, NORTH[0])], ARC.surprise + votes.SPAN
    ]
    assert np.exp(-2 * surprise) == pytest.approx([2.2 / 3.4, 1.2 / 3.4], rel=0.07)


def test_the_rough_logarithm_is_near_the_true_one():
    values = np.geomspace(1e-3, 1e6, 200)
    assert [rough_log(value) for value in values] == pytest.approx(np.log(values), abs=0.06)
