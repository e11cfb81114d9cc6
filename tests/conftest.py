"""Settings for every test, and one small trained run that many of them share."""

import os

import jax
import pytest
from filelock import FileLock

import nasr_jax
from nasr_jax.datasets.simulator import CitySettings, simulate
from tests.training.small import SMALL

# The test models are tiny, so compiling them takes far longer than running them unoptimised.
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_backend_optimization_level=0"
jax.config.update("jax_numpy_rank_promotion", "raise")

# The workers take whole files from the top. One trains the shared run while the others have work that needs
# neither the run nor the guide's kernels, which they would compile a second time. Short files fill the end.
_FIRST = ("training/test_train.py", "traces/", "roads/", "files/", "datasets/", "model/", "test_compiled.py")
_NEXT = (
    "test_fleet_page.py",
    "evaluation/baselines/",
    "training/test_devices.py",
    "routing/",
    "search/",
    "experiments/",
    "benchmarks/",
)


def pytest_collection_modifyitems(items):
    order = [f"tests/{start}" for start in (*_FIRST, *_NEXT)]

    def rank(item):
        return next((place for place, start in enumerate(order) if item.nodeid.startswith(start)), len(order))

    items.sort(key=rank)


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory, worker_id):
    """A folder that all of pytest-xdist's workers see."""
    base = tmp_path_factory.getbasetemp()
    return base if worker_id == "master" else base.parent


@pytest.fixture(scope="session", autouse=True)
def _own_cache(common_folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NASR_CACHE", str(common_folder / "cache"))
        yield


@pytest.fixture(scope="session")
def town():
    """A simulated data set. Its first driver loves main roads and its second avoids them."""
    return simulate(CitySettings(nodes=300, drivers=6, trips=1200, opposites=True)).dataset


@pytest.fixture(scope="session")
def examples(common_folder):
    """The `cache` of `trained_run`. A training on `town` that is given it need not fit the guide again."""
    return common_folder / "examples"


@pytest.fixture(scope="session")
def trained_run(town, common_folder, examples):
    """The folder of a finished run on `town`. Copy it before changing it."""
    with FileLock(common_folder / "run.lock"):
        return nasr_jax.train(town, common_folder / "run", overrides=SMALL, cache=examples)


@pytest.fixture(scope="session")
def router(trained_run):
    return nasr_jax.Router.load(trained_run)
