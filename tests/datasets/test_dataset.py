import json
from dataclasses import replace
from pathlib import Path

import pytest

from nasr_jax.cli import main
from nasr_jax.datasets.dataset import DATASET_FORMAT, Dataset
from nasr_jax.errors import StorageError
from nasr_jax.files.stored import load_arrays
from tests.datasets.small import small_dataset
from tests.roads.maps import drives, network_of, pairs

FILES = ["dataset.json", "network.npz", "trips.npz", "travel_times.npz"]


@pytest.fixture
def folder(tmp_path):
    small_dataset().save(tmp_path / "set")
    return tmp_path / "set"


def test_a_moved_data_set_has_the_same_content(folder):
    loaded = Dataset.load(folder.rename(folder.with_name("moved")))
    assert loaded.fingerprint() == small_dataset().fingerprint()
    assert (
        loaded.fingerprint()
        != replace(loaded, trips=replace(loaded.trips, split=loaded.trips.split[::-1])).fingerprint()
    )


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("share", [0, 0.5, None])
def test_a_truncated_or_missing_file_is_named(folder, name, share):
    content = (folder / name).read_bytes()
    (folder / name).unlink()
    if share is not None:
        (folder / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(StorageError, match=rf"{name}.*nasr prepare"):
        Dataset.load(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ({"format": "other"}, "not written by nasr-jax"),
        ({"users": []}, "too few users"),
        ({"timezone": "Nowhere"}, "damaged"),
    ],
)
def test_a_newer_foreign_or_edited_manifest_is_refused(folder, change, message):
    manifest = folder / "dataset.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | change))
    with pytest.raises(StorageError, match=message):
        Dataset.load(folder)


def test_trips_of_another_network_are_refused(folder):
    network_of([(1, 2)]).save(folder / "network.npz")
    with pytest.raises(StorageError, match="another network"):
        Dataset.load(folder)


def test_saving_replaces_a_data_set_but_never_a_users_file(folder):
    replace(small_dataset(), name="second").save(folder)
    (folder / "notes.txt").write_text("mine")
    for target in (folder, folder / "notes.txt"):
        with pytest.raises(StorageError, match=r"notes\.txt"):
            small_dataset().save(target)
    assert (Dataset.load(folder).name, (folder / "notes.txt").read_text()) == ("second", "mine")


@pytest.mark.parametrize("stored", ["run-2/dataset", "run-3/dataset", "dataset-2"])
def test_an_older_data_set_is_saved_as_version_3_with_all_it_held(stored, tmp_path):
    stored = Path(__file__).parents[1] / "stored" / stored
    old = Dataset.load(stored)
    old.save(tmp_path)
    assert (
        DATASET_FORMAT.read_manifest(stored)["version"]
        < DATASET_FORMAT.read_manifest(tmp_path)["version"]
        == 3
    )
    new = Dataset.load(tmp_path)
    assert new.fingerprint() == old.fingerprint()
    assert [array.tobytes() for array in new.trips.arrays().values()] == [
        array.tobytes() for array in load_arrays(stored / "trips.npz").values()
    ]


def test_a_stored_data_set_of_version_2_opens_whole():
    dataset = Dataset.load(Path(__file__).parents[1] / "stored/dataset-2")
    network = dataset.network
    assert dataset.fingerprint()[:16] == "a3be9a8f04126b35"
    assert drives(network, [12, 111, 21, 31])
    assert not drives(network, [1, 11, 21, 31])
    assert [pairs(network)[edge] for edge in network.ends_only.nonzero()[0]] == [(11, 12), (12, 11)]
    assert {network.labels[label] for label in network.timed_access_label} == {"", "no @ (Mo-Fr 07:00-09:00)"}
    assert dataset.travel_times.along(dataset.trips.route(0), 8)[-1] == pytest.approx(600, abs=1)


def test_a_run_stands_for_the_data_set_inside_it(tmp_path, capsys):
    run = Path(__file__).parents[1] / "stored/run-3"
    assert Dataset.load(run).fingerprint() == Dataset.load(run / "dataset").fingerprint()
    assert main(["export", str(run / "dataset"), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    # A table that differed would be refused.
    assert main(["export", str(run), "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out == printed
