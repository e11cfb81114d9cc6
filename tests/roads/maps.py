"""Small maps for the tests of network readers."""

import itertools
import re
from xml.sax.saxutils import quoteattr

import numpy as np

from nasr_jax.roads.network import build_network
from nasr_jax.roads.readers import read_network


def place(node):
    """Node 23 is in column 2 and row 3 of a grid of about 100 m."""
    return (abs(node) // 10 - 8600) / 1000, (abs(node) % 10 + 41100) / 1000


def tags_of(text):
    """Tags written as `key=value`, parted by spaces. A value may hold spaces."""
    return dict(tag.split("=", 1) for tag in re.split(r" (?=[\w:]+=)", text) if tag)


def osm_xml(ways, relations=(), missing=(), node_tags=None):
    """Ways are (nodes, tags) and get the ids 1, 2, ...

    Relations are (from, via, to, tags). Each is a list of ways, or one way, or for via one node.
    """

    def tagged(tags):
        return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in tags.items())

    def members(role, refs):
        kind = "node" if role == "via" and np.isscalar(refs) else "way"
        return "".join(f'<member type="{kind}" ref="{ref}" role="{role}"/>' for ref in np.atleast_1d(refs))

    lines = []
    for node in sorted({node for way, _ in ways for node in way} - set(missing)):
        (lon, lat), tags = place(node), tagged((node_tags or {}).get(node, {}))
        lines.append(f'<node id="{node}" lon="{lon:.7f}" lat="{lat:.7f}">{tags}</node>')
    for way_id, (way, tags) in enumerate(ways, 1):
        refs = "".join(f'<nd ref="{node}"/>' for node in way)
        usual = {} if "route" in tags else {"highway": "residential"}
        lines.append(f'<way id="{way_id}">{refs}{tagged(usual | tags)}</way>')
    for relation_id, (*refs, tags) in enumerate(relations, 1):
        parts = "".join(map(members, ("from", "via", "to"), refs))
        lines.append(
            f'<relation id="{relation_id}">{parts}{tagged({"type": "restriction"} | tags)}</relation>'
        )
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">', *lines, "</osm>\n"])


def read_osm(folder, *parts, profile="car", **options):
    """Write `osm_xml` to map.osm, and read it."""
    (folder / "map.osm").write_text(osm_xml(*parts, **options), encoding="utf-8")
    return read_network(folder / "map.osm", profile=profile)


def drives(network, ids, closed=()):
    """Whether legal turns lead through these junctions."""
    nodes = network.find_nodes(ids)
    arrivals = None
    for tail, head in itertools.pairwise(nodes):
        edges = np.setdiff1d(np.flatnonzero((network.edge_from == tail) & (network.edge_to == head)), closed)
        arrivals = [edge for edge in edges if arrivals is None or not network.is_banned(arrivals, edge).all()]
    return bool(arrivals)


def network_of(edges, **options):
    """A network of (from, to) pairs of grid nodes."""
    nodes = sorted({node for edge in edges for node in edge})
    lon, lat = zip(*map(place, nodes), strict=True)
    from_ids, to_ids = zip(*edges, strict=True)
    return build_network(node_ids=nodes, lon=lon, lat=lat, from_ids=from_ids, to_ids=to_ids, **options)


def random_network(seed):
    """A sparse multigraph with parallel edges, self-loops, dead ends, several components and bans."""
    rng = np.random.default_rng(seed)
    edges = rng.integers(0, 20, (55, 2))
    turns = np.argwhere(edges[:, 1, None] == edges[:, 0])
    bans = turns[rng.random(len(turns)) < 0.2]
    return network_of(edges.tolist(), length_m=rng.uniform(50, 900, len(edges)), banned_turns=bans)


def pairs(network):
    """Each edge's node ids."""
    return list(map(tuple, network.node_ids[np.stack([network.edge_from, network.edge_to], 1)].tolist()))


def bans(network):
    """Each banned turn as three node ids."""
    return sorted(
        tuple(network.node_ids[network.nodes_along(turn)].tolist()) for turn in network.banned_turns
    )


def assert_same(one, other):
    """In all that routes depend on, which `point_ids` is no part of."""
    np.testing.assert_equal(one.arrays(), other.arrays())
    assert one.labels == other.labels
