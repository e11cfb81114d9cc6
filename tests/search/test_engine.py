"""The search's step-by-step g against training's whole-trajectory g, for both presets."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from nasr_jax import Router, Status
from nasr_jax.datasets.trips import Split, local_time
from nasr_jax.model.inputs import Query, Segment
from nasr_jax.runs.memory import Memory
from nasr_jax.runs.run import Run
from nasr_jax.training.batches import Planned, Shape, read_batch
from nasr_jax.training.examples import Examples, ExampleWriter, whole_trips
from nasr_jax.training.queries import EN_ROUTE, JUNCTION, QUERY_KIND
from nasr_jax.training.steps import Trainer
from nasr_jax.training.train import train
from tests.routing.asking import held_out
from tests.routing.test_vehicle import assert_answers_random_queries
from tests.search.graphs import assert_legal
from tests.training.small import SMALL


@pytest.fixture(scope="module")
def paper_run(town, tmp_path_factory):
    settings = SMALL | {"subtrips": 0, "epochs": 2, "destination_passes": 0}
    return train(town, tmp_path_factory.mktemp("paper") / "run", preset="paper", overrides=settings)


def whole_trajectory_costs(run, trips, folder):
    weights = run.load_weights()
    memory = Memory.of(
        run, weights.encoded_trips, run.load_guide() if run.settings.observable.guided else None
    )
    guides = [memory.guide] * len(trips) if memory.guide else []
    ExampleWriter(memory, trips, guides, in_training=False).write(whole_trips(trips, 128), folder)
    batch = read_batch(Examples.load(folder), Planned(Shape(len(trips), 64, 250), np.arange(len(trips))))
    city = jax.device_put(run.city)
    return (
        Trainer(run.model, 1, 0.0)
        .observe(weights.params["observable"], weights.encoded_trips, city, batch)[0]
        .costs
    )


@pytest.mark.parametrize("fixture", ["trained_run", "paper_run"])
def test_step_by_step_g_in_the_search_equals_whole_trajectory_g_in_training(fixture, request, town, tmp_path):
    run = Run.load(request.getfixturevalue(fixture))
    router, (driven, queries) = Router(run, look_ahead=False), held_out(town, 12)
    routes = router.route_many(queries)
    trips = driven.from_routes(
        [route.edges for route in routes], user=driven.user, departure=driven.departure, split=driven.split
    )
    expected = np.asarray(whole_trajectory_costs(run, trips, tmp_path / "examples"))
    assert trips.sizes.max() > run.settings.observable.attention_window + 1
    np.testing.assert_allclose([route.cost for route in routes], expected.sum(1), atol=1e-4)
    for query, route, costs in zip(queries, routes, expected, strict=True):
        scored = router.score(route, departure=query["departure"], user=query["user"])
        np.testing.assert_allclose(scored.step_costs, costs[: len(route.edges)], atol=1e-4)


def test_the_paper_preset_routes_without_a_guide(paper_run, town):
    router, (_, queries) = Router.load(paper_run), held_out(town, 12)
    assert not (paper_run / "guide.npz").exists()
    for query, route in zip(queries, router.route_many(queries), strict=True):
        assert_legal(
            town.network, route.edges, *town.network.find_nodes([query["source"], query["destination"]])
        )
    assert router.route(**queries[0], avoid=[queries[0]["destination"]]).status == Status.NO_ROUTE


def test_held_out_trips_change_no_route(trained_run, router, town):
    run, (_, queries) = Run.load(trained_run), held_out(town, 20)
    without = replace(run, dataset=replace(town, trips=town.trips.of_split(Split.TRAIN)))
    assert Router(without).route_many(queries) == router.route_many(queries)


def test_the_paper_preset_answers_a_vehicle(paper_run):
    assert_answers_random_queries(Router.load(paper_run, expansion_budget=100), 40)


def test_g_en_route_in_the_search_equals_g_in_training(router, tmp_path, monkeypatch):
    network, (trips, queries) = router.dataset.network, held_out(router.dataset, 8)
    forms = np.array([(EN_ROUTE, JUNCTION, 0.0, 0.0)] * len(trips), QUERY_KIND)
    forms["start"] = (4 + 0.5) / (trips.sizes - 2)
    monkeypatch.setattr("nasr_jax.training.examples.draw_kinds", lambda *_: forms)
    costs, compared = whole_trajectory_costs(router.run, trips, tmp_path / "examples"), 0
    for trip, query in enumerate(queries):
        so_far = network.node_ids[network.nodes_along(trips.route(trip)[:5])].tolist()
        rest = router.route(**query | {"source": None, "so_far": so_far})
        if rest.edges.tolist() == trips.route(trip)[5:].tolist():
            assert rest.cost == pytest.approx(float(costs[trip, 5:].sum()), abs=1e-3)
            compared += 1
    assert compared >= 2


@pytest.mark.parametrize("fixture", ["trained_run", "paper_run"])
def test_stored_encodings_are_those_that_the_stored_weights_give(fixture, request):
    run = Run.load(request.getfixturevalue(fixture))
    (params, stored), trips = run.load_weights(), run.training_trips
    network, short = (
        run.dataset.network,
        np.flatnonzero(trips.sizes <= run.settings.observable.encoded_steps)[::37],
    )
    city = jax.device_put(run.city)
    assert stored.any(1).all()
    for trip in short[:3]:
        edges, rows = np.append(-1, trips.route(trip)), np.arange(trips.sizes[trip] + 1)
        when = (part[0] for part in local_time(trips.departure[[trip]], run.dataset.timezone))
        asked = (trips.user[trip] + 1, *network.nodes_along(edges[1:])[[0, -1]], *when, True, [-1])
        segment = Segment(edges, rows - 1, np.zeros((len(rows), run.model.feature_count)), rows)
        fresh = jax.jit(run.model.observe)(
            params["observable"], city, stored, Query(*map(np.array, asked)), segment
        )
        np.testing.assert_allclose(stored[trip], fresh.summary[-1], atol=1e-5)
