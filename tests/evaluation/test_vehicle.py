from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.protocol import held_out_trips
from nasr_jax.evaluation.vehicle import KINDS, evaluate_vehicle, format_vehicle, vehicle_queries


def test_the_two_halves_of_a_trip_meet_at_its_middle_node(town):
    trips = held_out_trips(town, Split.TEST, per_class=3)
    afresh, en_route = (vehicle_queries(town, trips, kind) for kind in ("asked afresh", "en route"))
    for trip in range(len(trips)):
        nodes = town.network.node_ids[town.network.nodes_along(trips.route(trip))].tolist()
        assert en_route[trip]["so_far"] == nodes[: len(nodes) // 2 + 1]
        assert afresh[trip]["source"] == nodes[len(nodes) // 2]


def test_the_model_beats_the_shortest_path_given_the_same_ends(router):
    figures = evaluate_vehicle(router, held_out_trips(router.dataset, Split.TEST, per_class=25))
    assert list(figures) == list(KINDS)
    for kind in ("points", "kerb", "both headings"):
        assert 1 > figures[kind]["nasr"] > figures[kind]["shortest_path"] > 0.3
    assert f"{figures['kerb']['learned_costs']:.3f}" in format_vehicle(figures).splitlines()[3]
