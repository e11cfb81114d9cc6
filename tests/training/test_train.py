import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from filelock import FileLock

from nasr_jax import InputError, Router, StorageError, TrainingError, train
from nasr_jax.cli import main
from nasr_jax.datasets.trips import Split
from nasr_jax.files.stored import load_arrays
from nasr_jax.runs.run import Run
from nasr_jax.runs.settings import TrainingSettings
from nasr_jax.training.batches import plan_epoch
from nasr_jax.training.loop import Loop
from nasr_jax.training.optimiser import with_scaled_decay
from tests.training.small import SMALL, arguments, metrics_of


def assert_same_weights(first, second):
    jax.tree.map(
        np.testing.assert_array_equal, *(load_arrays(run / "weights.npz") for run in (first, second))
    )


@pytest.fixture
def train_briefly(town, trained_run, examples, monkeypatch):
    """`train` on the shared run's examples, with epochs of five batches."""
    monkeypatch.setattr("nasr_jax.training.loop.plan_epoch", lambda *given: plan_epoch(*given)[:5])
    return partial(train, town, cache=examples)


def test_a_run_holds_its_settings_log_and_curve_and_no_pickle(trained_run):
    manifest, epochs = json.loads((trained_run / "run.json").read_text()), metrics_of(trained_run)
    assert (manifest["version"], manifest["finished"], manifest["settings"]["width"]) == (
        5,
        True,
        SMALL["width"],
    )
    assert [metrics["value_loss"] is None for metrics in epochs] == [True, False, False]
    assert epochs[-1]["train_loss"] < epochs[0]["train_loss"]
    assert (trained_run / "learning_curve.png").read_bytes().startswith(b"\x89PNG")
    assert all(
        array.dtype != object for path in trained_run.rglob("*.npz") for array in load_arrays(path).values()
    )


def test_a_run_that_is_killed_twice_and_lacks_the_test_trips_ends_as_an_unbroken_one_with_them(
    town, trained_run, tmp_path, capsys
):
    without = replace(town, trips=town.trips.take(np.flatnonzero(town.trips.split != Split.TEST)))
    without.save(tmp_path / "dataset")
    run = tmp_path / "run"
    words = arguments(tmp_path / "dataset", run)
    command = [sys.executable, "-m", "nasr_jax.cli", *words]
    for moment in ("cache/.partial-*", "checkpoints/1"):
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not any(run.glob(moment)):
                time.sleep(0.01)
            process.kill()
        assert not Run.load(run).finished
    assert main(words) == 0
    assert "Resuming after epoch" in capsys.readouterr().err
    assert not (run / "cache").exists()
    assert_same_weights(run, trained_run)
    assert [metrics["valid_loss"] for metrics in metrics_of(run)] == [
        m["valid_loss"] for m in metrics_of(trained_run)
    ]


def test_training_stops_early_and_keeps_the_best_epoch(train_briefly, tmp_path, monkeypatch):
    losses, weights = iter([0.1, 0.5, 0.4, 0.6, 0.7]), []

    def scripted(self, state, epoch):
        weights.append(np.array(state.observable.averaged["score"]["kernel"]))
        return next(losses)

    monkeypatch.setattr(Loop, "validation_loss", scripted)
    run = train_briefly(tmp_path / "run", overrides=SMALL | {"epochs": 9, "patience": 2})
    assert [metrics["best"] for metrics in metrics_of(run)] == [False, True, True, False, False]
    assert sorted(path.name for path in (run / "checkpoints").iterdir()) == ["3", "5"]
    np.testing.assert_array_equal(
        Run.load(run).load_weights().params["observable"]["score"]["kernel"], weights[2]
    )


def test_the_decay_shrinks_only_where_an_epoch_has_more_batches_than_the_setting(train_briefly, tmp_path):
    def size_of_weights(**settings):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        run = train_briefly(folder, overrides=SMALL | {"epochs": 1, "weight_decay": 20} | settings)
        return np.linalg.norm(Run.load(run).load_weights().params["observable"]["combine"]["kernel"])

    unscaled = size_of_weights()
    assert size_of_weights(decay_batches=10_000) == unscaled
    assert size_of_weights(decay_batches=1) > 1.2 * unscaled


def test_a_scaled_decay_adds_up_to_the_same_over_an_epoch_of_any_length():
    settings = TrainingSettings(weight_decay=0.5, decay_batches=200)
    assert [with_scaled_decay(settings, count).weight_decay for count in (50, 200, 1000)] == [0.5, 0.5, 0.1]


def test_a_non_finite_loss_stops_training_and_keeps_the_last_good_checkpoint(
    town, train_briefly, tmp_path, monkeypatch
):
    train_epoch = Loop.train_epoch

    def diverging(self, state, epoch):
        if epoch == 2:
            state.observable.params["score"]["kernel"] *= np.nan
        return train_epoch(self, state, epoch)

    monkeypatch.setattr(Loop, "train_epoch", diverging)
    with pytest.raises(TrainingError, match=r"finite in epoch 3.*epoch 2 is kept.*learning_rate"):
        train_briefly(tmp_path / "run", overrides=SMALL)
    assert (tmp_path / "run/checkpoints/2").is_dir()
    source, destination = town.network.node_ids[[0, -1]]
    assert np.isfinite(Router.load(tmp_path / "run").route(source=source, destination=destination).cost)


def test_a_borrowed_g_is_kept_and_only_h_is_trained(train_briefly, trained_run, tmp_path):
    settings = SMALL | {"epochs": 1, "td_steps": 1}
    run = train_briefly(tmp_path / "run", overrides=settings, observable_from=trained_run)
    ours, theirs = (Run.load(folder).load_weights().params for folder in (run, trained_run))
    jax.tree.map(np.testing.assert_array_equal, ours["observable"], theirs["observable"])
    assert not np.allclose(ours["estimated"]["last"]["kernel"], theirs["estimated"]["last"]["kernel"])
    with pytest.raises(InputError, match="has another g"):
        train_briefly(tmp_path / "other", overrides=settings | {"width": 8}, observable_from=trained_run)


def test_h_can_learn_from_only_some_batches(train_briefly, tmp_path, monkeypatch):
    step, taught = Loop._step, []

    def watched(self, *given):
        state, losses = step(self, *given)
        taught.append(bool(losses[1]))
        return state, losses

    monkeypatch.setattr(Loop, "_step", watched)
    train_briefly(tmp_path / "run", overrides=SMALL | {"epochs": 1, "value_every": 3})
    assert len(taught) > 3
    assert taught == [number % 3 == 0 for number in range(len(taught))]


def test_nothing_is_overwritten(town, trained_run, tmp_path):
    run = shutil.copytree(trained_run, tmp_path / "run")
    written = (run / "weights.npz").stat().st_mtime_ns
    assert train(town, run, overrides=SMALL) == run
    for dataset, options, difference in (
        (town, {"overrides": SMALL, "seed": 3}, "its seed is 0, not 3"),
        (town, {"overrides": SMALL | {"epochs": 4}}, "its epochs is 3, not 4"),
        (replace(town, trips=town.trips.take(np.arange(50))), {"overrides": SMALL}, "other data"),
    ):
        with pytest.raises(StorageError, match=difference):
            train(dataset, run, **options)
    with pytest.raises(StorageError, match="is not a run"):
        train(town, tmp_path, overrides=SMALL)
    with FileLock(run / "training.lock"), pytest.raises(StorageError, match="Another process"):
        train(town, run, overrides=SMALL)
    assert (run / "weights.npz").stat().st_mtime_ns == written


def test_one_trip_without_validation_is_enough_to_train_on_and_the_seed_matters(town, tmp_path):
    one = replace(town, trips=town.trips.of_split(Split.TRAIN).take(np.array([0])))
    nodes = town.network.node_ids[town.network.nodes_along(one.trips.route(0))]
    first, second = (train(one, tmp_path / str(seed), overrides=SMALL, seed=seed) for seed in (0, 1))
    router = Router.load(first)
    assert router.route(source=nodes[0], destination=nodes[-1]).found
    assert router.users == town.users[:1]
    with pytest.raises(AssertionError):
        assert_same_weights(first, second)


def test_a_data_set_without_training_trips_is_refused(town, tmp_path):
    with pytest.raises(InputError, match="no training trips"):
        train(replace(town, trips=town.trips.of_split(Split.TEST)), tmp_path / "run")


def test_help_imports_nothing_heavy():
    script = "import sys, nasr_jax.cli as c; c._parser(); print({'jax', 'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
