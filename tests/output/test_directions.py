"""Roundabouts, slip roads and forks. A node's tens are its column and its units its row."""

import pytest

from nasr_jax.output.directions import spoken_steps, steps_of
from nasr_jax.roads.positions import RoadPath
from nasr_jax.roads.readers import read_network
from tests.roads.maps import network_of, osm_xml

RING, ONE_WAY = {"junction": "roundabout"}, {"oneway": "yes"}


def steps(network, nodes):
    positions = network.find_nodes(nodes)
    return steps_of(network, RoadPath.along(network.find_edges(positions[:-1], positions[1:])))[1:]


@pytest.fixture(scope="module")
def roundabout(tmp_path_factory):
    """Anticlockwise from the south. One road only enters it, and one is a service road."""
    arms = [
        ([41, 43], {"name": "South"}),
        ([54, 74], {"name": "East"}),
        ([45, 47], {"name": "North"}),
        ([34, 14], {"name": "West"}),
    ]
    arms += [([66, 55], ONE_WAY), ([35, 26], {"highway": "service"})]
    path = tmp_path_factory.mktemp("ring") / "ring.osm"
    path.write_text(osm_xml([([43, 54, 55, 45, 35, 34, 43], RING), *arms]))
    return read_network(path).network


@pytest.mark.parametrize(
    ("nodes", "number", "street"),
    [
        ([54, 74], 1, "East"),
        ([54, 55, 45, 47], 2, "North"),
        ([54, 55, 45, 35, 34, 14], 3, "West"),
        ([54, 55, 45, 35, 34, 43, 41], 4, "South"),
    ],
)
def test_a_roundabout_counts_only_real_exits(roundabout, nodes, number, street):
    enters, leaves = steps(roundabout, [41, 43, *nodes])
    assert enters.instruction == f"At the roundabout take exit {number} onto {street}"
    assert (leaves.kind, leaves.exit, leaves.edges) == (
        "exit roundabout",
        number,
        slice(len(nodes), len(nodes) + 1),
    )


def test_a_route_may_end_or_start_on_a_roundabout(roundabout):
    assert [(step.instruction, step.exit) for step in steps(roundabout, [41, 43, 54, 55])] == [
        ("Enter the roundabout", None)
    ]
    assert [step.instruction for step in steps(roundabout, [55, 45, 47])] == [
        "Leave the roundabout onto North"
    ]


MOTORWAY = {
    (11, 13): "motorway",
    (13, 17): "motorway",
    (17, 19): "motorway",
    (13, 25): "motorway_link",
    (25, 17): "motorway_link",
}
MOTORWAY |= {(23, 24): "primary", (24, 34): "primary", (24, 25): "motorway_link"}
MOTORWAY |= {(51, 53): "primary", (53, 46): "primary", (53, 66): "primary"}


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ([11, 13, 25], [("off ramp", "slight right", "Take the exit on the right")]),
        (
            [23, 24, 25, 17, 19],
            [
                ("on ramp", "slight left", "Take the slip road on the left"),
                ("merge", "slight left", "Merge left"),
            ],
        ),
        ([51, 53, 46], [("fork", "slight left", "Keep left at the fork")]),
        ([51, 53, 66], [("fork", "slight right", "Keep right at the fork")]),
        ([11, 13, 17, 19], []),
    ],
)
def test_slip_roads_and_forks(nodes, expected):
    network = network_of(list(MOTORWAY), highway=list(MOTORWAY.values()))
    assert [(step.kind, step.direction, step.instruction) for step in steps(network, nodes)] == expected


def test_people_are_told_of_a_roundabout_once(roundabout):
    def spoken(nodes):
        positions = roundabout.find_nodes(nodes)
        path = RoadPath.along(roundabout.find_edges(positions[:-1], positions[1:]))
        return [(step.kind, step.edges) for step in spoken_steps(roundabout, path)[1:]]

    assert spoken([41, 43, 54, 55, 45, 47]) == [("roundabout", slice(1, 5))]
    assert spoken([55, 45, 47]) == [("exit roundabout", slice(1, 2))]


def test_a_road_that_only_bends_into_another_has_a_straight_arrow():
    (step,) = steps(network_of([(11, 12), (12, 22)], name=["High Street", "Mill Lane"]), [11, 12, 22])
    assert (step.instruction, step.direction, step.sign) == ("Continue onto Mill Lane", "right", "straight")


def test_a_slip_road_that_doubles_back_is_on_a_side():
    network = network_of([(10, 19), (19, 20)], highway=["primary", "motorway_link"])
    assert [step.instruction for step in steps(network, [10, 19, 20])] == ["Take the slip road on the right"]
