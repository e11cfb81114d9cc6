import numpy as np
import pytest

from nasr_jax.cache import cache_folder
from nasr_jax.errors import StorageError
from nasr_jax.files.stored import StoredFormat, load_arrays, save_arrays

FORMAT = StoredFormat("thing", "thing.json", "nasr-jax thing", 2, "nasr make")


def test_an_older_manifest_is_read(tmp_path):
    FORMAT.write_manifest(tmp_path, {"version": 1, "name": "北京"})
    assert FORMAT.read_manifest(tmp_path)["name"] == "北京"


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ('{"format": "nasr-jax thing", "version": 3}', "version 3.*Upgrade"),
        ('{"format": "nasr-jax thing", "vers', "damaged"),
        ('{"format": "nasr-jax thing"}', "damaged"),
        ('{"format": "other"}', "not written by nasr-jax"),
        ("[]", "not written by nasr-jax"),
    ],
)
def test_a_manifest_that_cannot_be_used_is_explained(tmp_path, manifest, message):
    (tmp_path / "thing.json").write_text(manifest)
    with pytest.raises(StorageError, match=message):
        FORMAT.read_manifest(tmp_path)


def test_arrays_come_back_and_pickles_do_not(tmp_path):
    save_arrays(tmp_path / "a.npz", {"ids": np.array([2**62])})
    assert {name: array.tolist() for name, array in load_arrays(tmp_path / "a.npz").items()} == {
        "ids": [2**62]
    }
    np.savez(tmp_path / "b.npz", ids=np.array([{}]))
    with pytest.raises(StorageError, match="damaged"), FORMAT.reading(tmp_path / "b.npz"):
        load_arrays(tmp_path / "b.npz")


def test_the_cache_follows_the_environment(tmp_path, monkeypatch):
    monkeypatch.delenv("NASR_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "nasr-jax"
    monkeypatch.setenv("NASR_CACHE", str(tmp_path / "own"))
    assert cache_folder() == tmp_path / "own"
