import jax
import numpy as np
import pytest

from nasr_jax.model.nasr import Nasr, city_of
from nasr_jax.runs.settings import preset_settings
from nasr_jax.training.steps import random_key
from tests.model.cases import NETWORK


@pytest.mark.parametrize(("preset", "features"), [("default", 5), ("paper", 0)])
def test_drawn_weights_have_the_shapes_and_the_spreads_of_flaxs(preset, features):
    settings = preset_settings(preset)
    model = Nasr(settings.observable, settings.estimated, 9, features)
    city = city_of(NETWORK, settings.estimated)

    def compare(path, drawn, expected):
        assert (drawn.shape, drawn.dtype) == (expected.shape, expected.dtype), path
        assert drawn.std() == pytest.approx(float(np.std(expected)), rel=4 / drawn.size**0.5), path

    drawn = model.draw(np.random.default_rng(0), city)
    jax.tree.map_with_path(compare, drawn, jax.jit(model.init)(random_key(0), city))
