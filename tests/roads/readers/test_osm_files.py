import json
import re

import osmium
import pytest

from nasr_jax.errors import InputError
from nasr_jax.roads.readers import read_network
from tests.roads.maps import assert_same, osm_xml, pairs, place

WAYS = [([1, 11], {}), ([11, 21], {}), ([11, 12, 13], {"oneway": "yes"})]
BAN = [(1, 11, 3, {"restriction": "no_left_turn"})]


def node(number, version=1):
    return '<node id="{}" version="{}" lon="{:.7f}" lat="{:.7f}"/>'.format(number, version, *place(number))


def way(number, version, nodes, highway="primary"):
    refs = "".join(f'<nd ref="{ref}"/>' for ref in nodes)
    tags = f'<tag k="highway" v="{highway}"/><tag k="oneway" v="yes"/>'
    return f'<way id="{number}" version="{version}">{refs}{tags}</way>'


NODES = "".join(map(node, range(1, 10)))
FIRST = [way(1, 1, [1, 2]), way(2, 1, [3, 4]), way(3, 1, [5, 6]), way(4, 1, [7, 8])]
DELETED, REROUTED, PEDESTRIANISED = way(2, 2, [3, 4]), way(3, 2, [5, 9]), way(4, 2, [7, 8], "footway")
PRESENT = [(1, 2), (5, 9)]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "deleted", ['<way id="2" version="2" visible="false"/>', FIRST[1].replace("<way", '<way action="delete"')]
)
def test_a_history_gives_its_last_state(tmp_path, order, deleted):
    ways = [*FIRST, deleted, REROUTED, PEDESTRIANISED][::order]
    (tmp_path / "map.osh").write_text(f'<osm version="0.6">{NODES}{"".join(ways)}</osm>')
    network, dropped = read_network(tmp_path / "map.osh")
    assert (pairs(network), dropped["deleted ways"]) == (PRESENT, 1)


def test_a_history_in_pbf_does_too_under_any_name(tmp_path):
    ways = [*FIRST[:2], '<way id="2" version="2" visible="false"/>', FIRST[2], REROUTED]
    (tmp_path / "map.osh").write_text(f'<osm version="0.6">{NODES}{"".join(ways)}</osm>')
    with osmium.SimpleWriter(str(tmp_path / "map.osh.pbf")) as writer:
        for element in osmium.FileProcessor(str(tmp_path / "map.osh")):
            writer.add(element)
    assert pairs(read_network((tmp_path / "map.osh.pbf").rename(tmp_path / "map.pbf")).network) == PRESENT


@pytest.mark.parametrize("has_versions", [True, False])
@pytest.mark.parametrize("name", ["a.osc", "z.osc"])
def test_changes_apply_to_the_map_beside_them(tmp_path, name, has_versions, caplog):
    changes = f"<modify>{REROUTED}{PEDESTRIANISED}</modify><delete>{DELETED}</delete>"
    changes = changes if has_versions else re.sub(r' version="\d"', "", changes)
    (tmp_path / "map.osm").write_text(f"<osm>{NODES}{''.join(FIRST)}</osm>")
    (tmp_path / name).write_text(f"<osmChange><create>{NODES}</create>{changes}</osmChange>")
    assert pairs(read_network(tmp_path).network) == PRESENT
    assert pairs(read_network(tmp_path / name).network) == [(5, 9)]
    assert "holds only changes" in caplog.text


def test_out_geom_gives_the_network_of_out_body(osm, tmp_path):
    def point(ref):
        return dict(zip(("lon", "lat"), place(ref), strict=True))

    def located(found):
        return '<nd ref="{}" lon="{lon}" lat="{lat}"/>'.format(found[1], **point(int(found[1])))

    expected, _ = osm(WAYS, BAN)
    xml = re.sub(r'<nd ref="(\d+)"/>', located, osm_xml(WAYS, BAN, missing=range(30)))
    xml = xml.replace('role="from"/>', 'role="from"><nd lat="41.101" lon="-8.6"/></member>')
    elements = [
        {"type": "way", "id": number, "nodes": refs, "geometry": list(map(point, refs))}
        | {"tags": {"highway": "residential"} | tags}
        for number, (refs, tags) in enumerate(WAYS, 1)
    ]
    roles = [("way", 1, "from"), ("node", 11, "via"), ("way", 3, "to")]
    members = [{"type": kind, "ref": ref, "role": role} for kind, ref, role in roles]
    elements.append(
        {"type": "relation", "id": 1, "members": members, "tags": {"type": "restriction"} | BAN[0][3]}
    )
    for name, text in {"geom.osm": xml, "export.json": json.dumps({"elements": elements})}.items():
        (tmp_path / name).write_text(text)
        assert_same(read_network(tmp_path / name).network, expected)

    (tmp_path / "geom.osm").write_text(re.sub(r'<nd ref="\d+"', "<nd", xml))
    network, _ = read_network(tmp_path / "geom.osm")
    assert sorted(network.length_m) == sorted(expected.length_m)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            osm_xml(WAYS).replace("</osm>", "<remark>runtime error: Query timed out</remark></osm>"),
            "timed out",
        ),
        ('{"elements": [{"type": "way", "id": 1', "truncated"),
        ('{"elements": [{"type": "way"}]}', "'id' is missing"),
        ('<!DOCTYPE osm [<!ENTITY a "b">]><osm/>', "entities"),
    ],
)
def test_a_broken_reply_is_refused(tmp_path, content, message):
    (tmp_path / "map.osm").write_text(content)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / "map.osm")


def test_an_element_of_another_type_is_counted(tmp_path):
    way = {"type": "Way", "id": 1, "tags": {"highway": "road"}}
    way["geometry"] = [{"lon": 7, "lat": 45}, {"lon": 7.001, "lat": 45}]
    (tmp_path / "reply.json").write_text(json.dumps({"elements": [way, {"type": "area", "id": 2}]}))
    network, dropped = read_network(tmp_path / "reply.json")
    assert (network.edge_count, dropped) == (2, {"elements that are no node, way or relation": 1})
