from dataclasses import replace

import numpy as np
import pytest

from nasr_jax.datasets.trips import Split
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.runs.memory import Memory
from nasr_jax.runs.run import Run
from nasr_jax.runs.settings import ExampleSettings, preset_settings
from nasr_jax.training.batches import PADDING, choose_shapes, plan_epoch, read_batch
from nasr_jax.training.examples import Examples, ExampleWriter, training_stretches, whole_trips
from nasr_jax.training.folds import fit_guides


@pytest.fixture(scope="module")
def trips(town):
    return town.trips.of_split(Split.TRAIN).in_order()


def writer_of(town, trips, history="nearest"):
    run = Run(None, town, "paper", preset_settings("paper", {"history": history}), 0, "")
    return ExampleWriter(Memory.of(run, np.ones((len(trips), 1), np.float32)), trips, [], in_training=True)


@pytest.mark.parametrize("history", ["latest", "nearest"])
def test_a_training_history_is_the_drivers_earlier_trips_alone(town, trips, history):
    stretches = training_stretches(trips, ExampleSettings(), np.random.default_rng(0))
    chosen = writer_of(town, trips, history).queries(stretches).history
    for trip, user, past in zip(stretches.trip, stretches.user, chosen, strict=True):
        earlier = np.flatnonzero((trips.user == user) & (trips.departure < trips.departure[trip]))
        assert len(set(past) - {-1}) == min(5, len(earlier))
        assert set(past) - {-1} <= set(earlier[-5:] if history == "latest" else earlier)


def test_the_nearest_history_starts_with_a_trip_between_the_same_ends(town, trips):
    ends = town.network.nodes_along(trips.route(7))[[0, -1]]
    memory = writer_of(town, trips).memory
    nearest = memory.history(memory.driver(town.users[0]), *ends)[0]
    assert town.network.nodes_along(trips.route(nearest))[[0, -1]].tolist() == ends.tolist()


def test_long_trips_are_cut_and_lose_nothing(trips):
    pieces = whole_trips(trips, 7)
    assert pieces.size.max() == 7
    assert np.array_equal(pieces.first, np.cumsum(pieces.size) - pieces.size)
    assert pieces.size.sum() == len(trips.edges)


@pytest.mark.parametrize(("until", "copies"), [(1, 0), (2000, 1), (10**6, 4)])
def test_subtrips_follow_the_size_rule_and_stay_inside_their_trips(trips, until, copies):
    settings = ExampleSettings(subtrips=4, subtrips_until=until)
    stretches = training_stretches(trips, settings, np.random.default_rng(0))
    assert len(stretches.trip) == len(trips) + copies * (trips.sizes > 8).sum()
    assert (trips.offsets[stretches.trip] <= stretches.first).all()
    assert (stretches.first + stretches.size <= trips.offsets[stretches.trip + 1]).all()


def test_an_epoch_reads_back_every_trip_once_and_buckets_save_padding(town, trips, tmp_path):
    writer_of(town, trips).write(whole_trips(trips, 128), tmp_path / "examples")
    examples, padded = Examples.load(tmp_path / "examples"), []
    for buckets in (1, 3):
        shapes = choose_shapes(examples, examples, buckets=buckets, batch_steps=256, devices=3)
        plan, routes = plan_epoch(examples, shapes, np.random.default_rng(0)), []
        assert [shape.trips % 3 for shape in shapes] == [0] * buckets
        for planned in plan:
            segment = read_batch(examples, planned).segment
            for example, edges, path in zip(planned.examples, segment.edge, segment.path, strict=True):
                assert (example == PADDING) == (not path.any())
                routes += [(example, edges[path[path > 0]].tolist())] * int(example != PADDING)
        assert sorted(routes) == [(trip, trips.route(trip).tolist()) for trip in range(len(trips))]
        padded.append(sum(planned.shape.trips * planned.shape.steps for planned in plan))
    assert padded[1] < 0.75 * padded[0]


def test_a_folds_guide_knows_nothing_of_the_folds_trips(town, trips):
    fold = np.arange(len(trips)) % 2
    settings, none = GuideSettings(guide_folds=2, cost_steps=5, pricing_passes=0), trips.take(np.arange(0))
    others = replace(trips.take(np.where(fold == 0, 0, np.arange(len(trips)))), user=trips.user)
    ours, theirs = (fit_guides(town, some, none, fold, settings, 0)[1] for some in (trips, others))
    for part in ("costs", "counts"):
        np.testing.assert_equal(getattr(ours[0], part), getattr(theirs[0], part))
    assert not np.array_equal(ours[1].costs.edge_m, theirs[1].costs.edge_m)
