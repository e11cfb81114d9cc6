import pytest

from nasr_jax import QueryError
from nasr_jax.roads.network import build_network
from nasr_jax.routing.places import Places

BIG = 2**62 + 1
# A two-way street 7 - 8, a 3 km road on to BIG, and a cut-off lane 20 → 21 just north of 7.
NETWORK = build_network(
    node_ids=[7, 8, BIG, 20, 21],
    lon=[-70.6, -70.599, -70.567, -70.6, -70.6],
    lat=[-33.4, -33.4, -33.4, -33.3995, -33.399],
    from_ids=[7, 8, 8, BIG, 20],
    to_ids=[8, 7, BIG, 8, 21],
    name=["Calle Ñuñoa", "Calle Ñuñoa", "Ruta 5", "Ruta 5", ""],
)
PLACES = Places(NETWORK, radius_m=200)


def node_id(stop):
    return NETWORK.node_ids[stop.node]


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        (BIG, BIG),
        (f" {BIG} ", BIG),
        ("-33.4,-70.599", 8),
        ("(-33.4001, -70.5991)", 8),
        ("33.4° S, 70.599° W", 8),
        ("-33,4; -70,599", 8),
        ("−33.4 −70.599", 8),
        ((-33.4, -70.599), 8),
        ("-33.4005,-70.575", BIG),
    ],
)
def test_a_place_is_an_id_or_a_coordinate_near_a_road(place, expected):
    assert node_id(PLACES.stop(place, "source")) == expected


@pytest.mark.parametrize(
    ("place", "message"),
    [
        (BIG - 1, "no node of the network"),
        (2**70, "not a place"),
        ("home", "not a place"),
        ((float("nan"), 1.0), "not a place"),
        ("1e999,3", "not a coordinate"),
        ("-33.41,-70.6", "more than 200 m from any road. The network lies around"),
        ("-70.6,-33.4", "swapped: try -33.4,-70.6"),
    ],
)
def test_a_bad_place_is_refused_with_its_remedy(place, message):
    with pytest.raises(QueryError, match=message):
        PLACES.stop(place, "source")


def test_a_coordinate_but_not_an_id_can_move_to_the_networks_main_part():
    stop = PLACES.stop("-33.3995,-70.6", "source")
    assert (node_id(stop), node_id(PLACES.reconnected(stop))) == (20, 7)
    assert node_id(PLACES.reconnected(PLACES.stop(20, "source"))) == 20


@pytest.mark.parametrize("road", ["calle ñuñoa", "7:8", "8-7", (7, 8), "-33.4,-70.5995", 7])
def test_a_road_is_closed_in_both_directions(road):
    assert PLACES.closed_edges([road]) == NETWORK.find_edges([0, 1], [1, 0]).tolist()


@pytest.mark.parametrize(("road", "message"), [("Main Street", "no street"), ("7:20", "No road joins")])
def test_an_unknown_road_cannot_be_closed(road, message):
    with pytest.raises(QueryError, match=message):
        PLACES.closed_edges([road])
