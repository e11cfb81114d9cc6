import numpy as np
import pytest

from nasr_jax.errors import InputError
from nasr_jax.live.speed_file import read_speed_file
from nasr_jax.roads.network import Polylines, build_network

PLAIN = "1,7,36\n7,2,18\n2,3,0\n"


def street(**more):
    """Junctions 1, 2 and 3. Between 1 and 2, which is two-way, lies the node 7 at a quarter of the way."""
    lon = np.array([0, 1, 4, 4, 1, 0, 4, 8]) / 1000
    return build_network(
        node_ids=[1, 2, 3],
        lon=[0, 0.004, 0.008],
        lat=[0, 0, 0],
        from_ids=[1, 2, 2],
        to_ids=[2, 1, 3],
        length_m=[400] * 3,
        geometry=Polylines(np.array([0, 3, 6, 8]), np.stack([lon, 0 * lon], 1)),
        **more,
    )


NETWORK = street(point_ids=[1, 7, 2, 2, 7, 1, 2, 3])


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").strip().encode("utf-16"),
        b'1, 7, 36.0,,"caf\xe9, open\n"7","2","18",1.5\n,,\n2,3,0,0,shut\n',
        b"1,7,90\n" + PLAIN.encode(),
        PLAIN.replace(",", ";").replace("36", "36,0").encode(),
        PLAIN.replace(",", "\t").encode(),
        PLAIN.replace(",", ";").replace("36", "36,000").encode(),
        PLAIN.replace(",", ";").replace("36", "36.000").encode(),
        PLAIN.replace(",", "\t").replace("36", "36,000").encode(),
        PLAIN.replace("36", '"36,000"').encode(),
    ],
)
def test_segments_add_up_to_their_roads_times_however_the_file_was_saved(data):
    file = read_speed_file(data, NETWORK)
    assert (file.edges.tolist(), file.segments, file.unknown) == ([0, 2], 3, 0)
    assert file.seconds == pytest.approx([100 / 10 + 300 / 5, np.inf])
    assert file.share == pytest.approx([1, 1])


def test_a_file_may_cover_part_of_a_road_and_name_roads_that_the_map_lacks():
    file = read_speed_file(b"7,1,36\n3,2,50\n98,99,50\n", NETWORK)
    assert (file.edges.tolist(), file.unknown) == ([1], 2)
    assert (file.share[0], file.seconds[0]) == pytest.approx((0.25, 10))


def test_a_map_with_only_its_junctions_takes_segments_that_join_two_of_them():
    file = read_speed_file(b"1,7,36\n7,1,72\n7,2,18\n2,7,72\n3,8,5\n8,9,5\n9,10,5\n10,8,5\n", street())
    assert (file.edges.tolist(), file.unknown) == ([0, 1], 4)
    assert file.seconds == pytest.approx([200 / 10 + 200 / 5, 400 / 20])


@pytest.mark.parametrize(
    "line",
    [
        "from,to,speed",
        "1;7;36",
        "1,7",
        "1,7,",
        "1,7,-5",
        "1,7,nan",
        "1,7,1e999",
        "1.5,7,3",
        f"{2**63},7,3",
        "\0\xff",
    ],
)
def test_a_bad_line_is_named(line):
    with pytest.raises(InputError, match=r"^Line 3 of the speed file: .*from_node_id,to_node_id,km/h"):
        read_speed_file(f"1,7,36\n\n{line}\n".encode(), NETWORK)
