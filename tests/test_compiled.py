"""Where compiled kernels are kept, and when they are compiled again, in a tiny copy of the package."""

import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys
from numpy.typing import NDArray

import nasr_jax
from nasr_jax.cache import cache_folder, is_writable
from nasr_jax.compiled import uncounted

SOURCES = {
    "__init__.py": "",
    "rates.py": "RATE = 2\n",
    "unrelated.py": "RATE = 2\n",
    "inner.py": """
from nasr_jax.compiled import kernel
from nasr_jax.rates import RATE

@kernel
def scaled(number):
    return RATE * number
""",
    "outer.py": """
from nasr_jax.compiled import kernel
from nasr_jax.inner import (
    scaled,
)

@kernel
def total(number):
    return scaled(number) + 1
""",
}
CALL = """
import json
from nasr_jax.outer import total
print(json.dumps([total(10), bool(total.outer.stats.cache_hits), total.outer.stats.cache_path]))
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "nasr_jax"
    folder.mkdir()
    for name in ("compiled.py", "cache.py"):
        shutil.copy(Path(nasr_jax.__file__).with_name(name), folder)
    for name, text in SOURCES.items():
        (folder / name).write_text(text)
    return folder


def call(package, **variables):
    """A new process's result, whether its kernel came from disk, and the kernel's folder."""
    home = package.parent
    chosen = ("NASR_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in chosen}
    environment |= {"HOME": str(home), "TMPDIR": str(home), **variables}
    # Without -B, Python's own cache would miss an edit that keeps a file's size and second.
    printed = subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=home, env=environment)
    result, reused, folder = json.loads(printed)
    return result, reused, Path(folder)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_reused_until_a_kernel_or_a_constant_that_it_uses_changes(package):
    result, reused, first_folder = call(package)
    assert (result, reused) == (21, False)
    assert first_folder.is_relative_to(package)

    edit(package / "unrelated.py", "2", "3")
    assert call(package) == (21, True, first_folder)

    edit(package / "rates.py", "2", "3")
    assert call(package)[:2] == (31, False)

    edit(package / "inner.py", "*", "+")
    assert call(package)[:2] == (14, False)
    assert not first_folder.exists()


def test_an_unwritable_install_keeps_kernels_in_the_users_cache(package):
    # Permissions would not stop root, but a file in the way does.
    (package / "__pycache__").touch()
    result, _, folder = call(package)
    assert result == 21
    assert folder.is_relative_to(package.parent / ".cache/nasr-jax")
    assert any(folder.iterdir())


def test_without_a_writable_home_either_they_go_to_a_temporary_folder_that_is_removed(package):
    (package / "__pycache__").touch()
    (package.parent / ".cache").touch()
    temporary = package.parent / "temporary"
    temporary.mkdir()
    result, _, folder = call(package, TMPDIR=str(temporary))
    assert result == 21
    assert folder.is_relative_to(temporary)
    assert not any(temporary.iterdir())


def test_numbas_own_variable_comes_first(package):
    chosen = package.parent / "chosen"
    assert call(package, NUMBA_CACHE_DIR=str(chosen))[2].is_relative_to(chosen)


def test_the_cache_follows_its_variables_and_a_user_without_a_home_has_none(tmp_path, monkeypatch):
    def no_home():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setattr(Path, "home", no_home)
    monkeypatch.setenv("NASR_CACHE", str(tmp_path / "own"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "own"
    monkeypatch.delenv("NASR_CACHE")
    assert cache_folder() == tmp_path / "nasr-jax"
    assert is_writable(cache_folder())
    monkeypatch.delenv("XDG_CACHE_HOME")
    assert not is_writable(cache_folder() / "kernels")


def test_the_uncounted_kernels_of_a_query_leave_no_array_behind(router, town):
    network = town.network
    places = [(network.lat[node], network.lon[node] + 0.0002) for node in (0, -1)]
    queries = [
        {"source": source, "destination": destination, "user": router.users[0]}
        for source, destination in (network.node_ids[[0, -1]].tolist(), places)
    ]

    def arrays_alive():
        for query in queries:
            assert router.route(**query).nodes
            assert router.cheapest_route(query).nodes
        gc.collect()
        counts = rtsys.get_allocation_stats()
        return counts.mi_alloc - counts.mi_free, counts.mi_alloc

    _nrt_python.memsys_enable_stats()
    try:
        (alive, made), (alive_later, made_later) = arrays_alive(), arrays_alive()
    finally:
        _nrt_python.memsys_disable_stats()
    assert made_later > made
    assert alive_later == alive


@pytest.mark.parametrize("returned", [{}, {"return": np.ndarray}, {"return": tuple[int, NDArray[np.int32]]}])
def test_a_kernel_that_counts_no_references_may_not_return_an_array(returned):
    def first(values):
        return values[:1]

    first.__annotations__ = returned
    with pytest.raises(TypeError, match="return numbers alone"):
        uncounted(first)
