import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.errors import InputError
from nasr_jax.roads.pictures import COLOURS, plot_routes


@pytest.fixture(scope="module")
def town():
    return simulate(CitySettings(nodes=150, trips=5)).dataset


def pixels_of(path, colour):
    return np.sum(np.abs(imread(path)[..., :3] - to_rgb(colour)).max(-1) < 0.01)


def test_routes_that_coincide_all_show(town, tmp_path):
    route = town.trips.route(town.trips.sizes.argmax())
    plot_routes(town.network, dict.fromkeys("abc", route), tmp_path / "map.png")
    assert min(pixels_of(tmp_path / "map.png", colour) for colour in COLOURS[:3]) > 1_000


@pytest.mark.parametrize("simulated", [False, True])
def test_real_roads_are_credited(town, tmp_path, simulated):
    plot_routes(town.network, {"a": town.trips.route(0)}, tmp_path / "map.svg", simulated=simulated)
    assert ("OpenStreetMap contributors" in (tmp_path / "map.svg").read_text("utf-8")) != simulated


def test_labels_stay_text(town, tmp_path):
    routes = {r"_$\nonsense$": town.trips.route(0), "no route": []}
    plot_routes(town.network, routes, tmp_path / "map.svg", title=r"$\frac$ <script>")
    picture = (tmp_path / "map.svg").read_text()
    assert r"_$\nonsense$" in picture
    assert "<script>" not in picture


def test_an_unknown_format_is_refused_and_nothing_is_written(town, tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        plot_routes(town.network, {}, tmp_path / "map.docx")
    assert not list(tmp_path.iterdir())
