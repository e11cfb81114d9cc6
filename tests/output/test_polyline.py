import numpy as np
import pytest
from routingpy.utils import decode_polyline6

from nasr_jax.output import polyline


def test_another_library_reads_what_is_encoded():
    points = np.random.default_rng(0).uniform((-180, -90), (180, 90), (50, 2)).round(6)
    text = polyline.encode(points, 6)
    np.testing.assert_allclose(decode_polyline6(text), points, 0, 1e-9)
    np.testing.assert_allclose(polyline.decode(text, 6), points, 0, 1e-9)


@pytest.mark.parametrize("text", ["", "?", "??_", "a b", "~" * 30 + "??"])
def test_a_broken_polyline_is_refused(text):
    with pytest.raises(ValueError):  # noqa: PT011
        polyline.decode(text, 5)


def test_simplifying_keeps_corners_and_the_tip_of_a_u_turn():
    line = np.array([(0, 0), (50, 0.5), (100, 0), (100, 200), (100, 90), (100, 50)], float)
    assert polyline.simplified(line, 1.0).tolist() == [True, False, True, True, False, True]
