"""Stored runs and data sets: those of every released version open, and damaged ones are refused."""

import json
import os
import shutil
from pathlib import Path

import pytest

from nasr_jax import Dataset, Router, StorageError, train
from nasr_jax.runs.run import newest_run
from tests.routing.test_vehicle import assert_answers_random_queries
from tests.training.small import SMALL

STORED = Path(__file__).parents[1] / "stored"
RUN = STORED / "run-2"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(RUN, tmp_path / "runs" / "copy")


def edit_manifest(run, **changes):
    path = run / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_data_set_of_version_1_opens_whole():
    dataset = Dataset.load(RUN / "dataset")
    assert dataset.fingerprint() == json.loads((RUN / "run.json").read_text())["fingerprint"]
    assert (dataset.simulated, len(dataset.trips), len(dataset.users)) == (True, 120, 4)


def test_a_run_of_version_2_gives_the_routes_that_it_gave():
    recorded = json.loads((STORED / "run-2-routes.json").read_text())
    routes = Router.load(RUN).route_many([case["query"] for case in recorded])
    assert [route.nodes for route in routes] == [case["nodes"] for case in recorded]
    assert [route.cost for route in routes] == pytest.approx([case["cost"] for case in recorded], abs=0.05)


@pytest.mark.parametrize("settings", [{}, {"expansion_budget": 6}], ids=["found", "spent"])
def test_a_paper_run_of_version_2_keeps_its_settings_and_its_routes(settings):
    folder, recorded = STORED / "run-2-paper", json.loads((STORED / "run-2-paper-routes.json").read_text())
    router, cases = (
        Router.load(folder, **settings),
        [case for case in recorded if case["settings"] == settings],
    )
    stored = json.loads((folder / "run.json").read_text())["settings"]
    assert stored.items() <= router.run.settings.to_dict().items()
    assert router.run.identity == "83ac4dde7652161f"
    routes = router.route_many([case["query"] for case in cases])
    assert [route.nodes for route in routes] == [case["nodes"] for case in cases]
    assert [route.cost for route in routes] == pytest.approx([case["cost"] for case in cases], abs=0.01)


def test_the_command_that_made_a_released_run_still_finds_it_trained(tmp_path):
    run = shutil.copytree(STORED / "run-2-paper", tmp_path / "run")
    given = {
        "state_size": 16,
        "location_size": 8,
        "length_buckets": 1,
        "least_batches": 8,
        "epochs": 4,
        "learning_rate": 0.01,
    }
    assert train(run / "dataset", run, preset="paper", overrides=given) == run
    assert (run / "weights.npz").read_bytes() == (STORED / "run-2-paper/weights.npz").read_bytes()
    with pytest.raises(StorageError, match="holds a different run"):
        train(run / "dataset", run, preset="paper", overrides=given | {"epochs": 5})


def test_a_run_of_version_3_gives_the_routes_and_the_times_that_it_gave():
    recorded, router = json.loads((STORED / "run-3-routes.json").read_text()), Router.load(STORED / "run-3")
    for case, route in zip(recorded, router.route_many(case["query"] for case in recorded), strict=True):
        assert route.nodes == case["nodes"]
        assert [route.duration_low_s, route.duration_s, route.duration_high_s] == pytest.approx(
            case["seconds"], abs=0.02
        )
    trips = router.dataset.trips
    assert (trips.ids[-1].decode(), router.dataset.profile) == ("é119", "taxi")
    assert trips.durations_s() == pytest.approx(trips.end_fixes["time_s"] @ [-1, 1])


def test_a_run_that_has_lost_its_times_is_refused(tmp_path):
    run = shutil.copytree(STORED / "run-3", tmp_path / "run")
    (run / "times.npz").unlink()
    with pytest.raises(StorageError, match=r"times\.npz"):
        Router.load(run)


def test_a_run_of_version_2_answers_a_vehicle_and_keeps_its_identity():
    router = Router.load(RUN)
    assert_answers_random_queries(router, 60)
    assert router.run.identity == "98a7a87e0fd18143"


@pytest.mark.parametrize("name", ["run.json", "weights.npz", "guide.npz", "dataset/trips.npz"])
@pytest.mark.parametrize("share", [0, 0.5, None], ids=["empty", "half", "missing"])
def test_a_truncated_or_missing_file_is_named(run, name, share):
    path = run / name
    if share is None:
        path.unlink()
    else:
        os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(StorageError, match=path.name):
        Router.load(run)


@pytest.mark.parametrize("name", ["weights.npz", "guide.npz"])
def test_a_file_of_another_run_is_refused(run, trained_run, name):
    shutil.copy(trained_run / name, run / name)
    with pytest.raises(StorageError, match="another run"):
        Router.load(run)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 99}, "version 99.*Upgrade"),
        ({"version": 1}, "version 1.*anew"),
        ({"format": "other"}, "not written by nasr-jax"),
        ({"settings": {"width": "wide"}}, "damaged"),
        ({"fingerprint": "0"}, "not the data"),
    ],
)
def test_a_run_of_another_version_or_a_foreign_one_is_refused(run, changes, message):
    edit_manifest(run, **changes)
    with pytest.raises(StorageError, match=message):
        Router.load(run)


def test_a_data_set_is_no_run_and_a_run_without_weights_says_how_to_resume(run):
    with pytest.raises(StorageError, match="is not a run"):
        Router.load(run / "dataset")
    edit_manifest(run, finished=False)
    (run / "weights.npz").unlink()
    with pytest.raises(StorageError, match="resume"):
        Router.load(run)


def test_the_newest_run_is_the_one_whose_weights_were_written_last(run, tmp_path, monkeypatch):
    monkeypatch.chdir(run)
    with pytest.raises(StorageError, match="make demo"):
        newest_run()
    monkeypatch.chdir(tmp_path)
    for name, written in (("a", 1), ("z", 2)):
        os.utime(shutil.copytree(run, run.with_name(name)) / "weights.npz", (written, written))
    assert newest_run() == Path("runs/copy")


def test_training_a_finished_run_again_writes_none_of_its_weights(town, trained_run, tmp_path):
    run = shutil.copytree(trained_run, tmp_path / "run")
    written = {path: path.stat().st_mtime_ns for path in run.glob("*.npz")}
    train(town, run, overrides=SMALL)
    assert {path: path.stat().st_mtime_ns for path in run.glob("*.npz")} == written


def test_a_run_of_version_4_gives_the_routes_times_and_predictions_that_it_gave():
    router = Router.load(STORED / "run-4")
    for case in json.loads((STORED / "run-4-routes.json").read_text()):
        query, route = case["query"], router.route(**case["query"])
        guess = router.predict(so_far=route.nodes[:4], departure=query["departure"], user=query["user"])[0]
        assert route.nodes == case["nodes"]
        assert [route.duration_low_s, route.duration_s, route.duration_high_s] == pytest.approx(
            case["seconds"], abs=0.02
        )
        assert [guess.route.nodes[-1], guess.probability] == pytest.approx(case["guess"], abs=1e-3)


def test_a_paper_run_of_version_5_has_anchors_and_gives_the_routes_that_it_gave():
    router, cases = (
        Router.load(STORED / "run-5-paper"),
        json.loads((STORED / "run-5-paper-routes.json").read_text()),
    )
    routes = router.route_many([case["query"] for case in cases])
    assert router.run.settings.estimated.anchors == 8
    assert [route.nodes for route in routes] == [case["nodes"] for case in cases]
    assert [route.cost for route in routes] == pytest.approx([case["cost"] for case in cases], abs=0.01)


def test_a_data_set_of_version_3_opens_whole():
    dataset = Dataset.load(STORED / "dataset-3")
    assert (dataset.fingerprint()[:16], dataset.users) == ("1132f6639a51dcca", ("kept",))
    assert dataset.forgotten.among(["gone", "kept"]) == {"gone"}
    assert dataset.network.find_segments([7, 7], [2, 1]).edges.tolist() == [0, 1]
