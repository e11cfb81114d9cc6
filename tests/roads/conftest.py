from functools import partial

import pytest

from tests.roads.maps import read_osm


@pytest.fixture
def osm(tmp_path):
    return partial(read_osm, tmp_path)
