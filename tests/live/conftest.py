import pytest

from nasr_jax.live.store import Store
from nasr_jax.live.today import Today


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "state", create=True)


@pytest.fixture
def today(router, store):
    return Today(router, store)
