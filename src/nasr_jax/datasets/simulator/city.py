"""From a plan to a road network: streets, bridges, one-way rules, names and turn bans."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree

from nasr_jax.datasets.simulator.names import invent_names
from nasr_jax.datasets.simulator.plan import MainRoads, Plan, SideStreets
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.geometry import LocalPlane, wrap_angle
from nasr_jax.roads.network import Polylines, RoadNetwork, build_network, components_of

BRIDGE = "Bridge"
"""The last word of a bridge's name."""

# In the open Atlantic, so that no map can pass it off as a real place.
_SITE = LocalPlane(lon=-30.0, lat=45.0)
_BLOCK_M = 130.0
_HALF_RIVER = 0.55
_BRIDGE_GAP = 8.0
_MAX_LINK = 2.0
_MISSING_SHARE = 0.09
_ONE_WAY_SHARE = 0.3
_BAN_SHARE = 0.08
_SUFFIXES = {
    "trunk": "Ring Road",
    "primary": "Avenue",
    "secondary": "Boulevard",
    "tertiary": "Road",
    "residential": "Street",
}


class _Links(NamedTuple):
    ends: NDArray[np.int64]  # [links, 2]
    street: NDArray[np.int64]  # [links], equal for the links of one street
    highway: NDArray[np.str_]  # [links]
    one_way: NDArray[np.bool_]  # [links], from the first end to the second


def build_city(nodes: int, rng: np.random.Generator) -> RoadNetwork:
    """A strongly connected city of about this many junctions."""
    plan = Plan.draw(nodes, rng)
    main = plan.main_roads()
    side = plan.side_streets(main.xy, rng)
    xy = np.concatenate([main.xy, side.xy])
    bank = np.where(xy[:, 1] > plan.river_y(xy[:, 0]), 1.0, -1.0)
    xy[:, 1] += _HALF_RIVER * bank
    arteries = _Links(main.ends, main.road, np.array(main.highway)[main.road], np.zeros(len(main.road), bool))
    pairs = zip(arteries, _side_links(xy, main, side, rng), strict=True)
    links = _Links._make(np.concatenate(pair) for pair in pairs)

    crosses = bank[links.ends[:, 0]] != bank[links.ends[:, 1]]
    bridges = _choose_bridges(np.flatnonzero(crosses[: len(main.ends)]), links, xy)
    links.street[bridges] = -1 - np.arange(len(bridges))
    crosses[bridges] = False
    links = _connect(_Links(*(column[~crosses] for column in links)), len(xy))
    return _ban_turns(_to_network(xy, links, rng), rng)


def _neighbours(xy: NDArray[np.float64]) -> NDArray[np.int64]:
    """The pairs with no third point in a wide ellipse between them: a grid's sides, not its diagonals."""
    corners = Delaunay(xy).simplices
    ends = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64)), axis=0)
    first, second = xy[ends[:, 0]], xy[ends[:, 1]]
    length = np.linalg.norm(first - second, axis=1)
    near = KDTree(xy).query((first + second) / 2, k=5)[1]
    around = sum(np.linalg.norm(xy[near] - end[:, None], axis=2) for end in (first, second))
    is_third = (near != ends[:, :1]) & (near != ends[:, 1:])
    return np.asarray(ends[~(is_third & (around < 1.62 * length[:, None])).any(1) & (length < _MAX_LINK)])


def _side_links(
    xy: NDArray[np.float64], main: MainRoads, side: SideStreets, rng: np.random.Generator
) -> _Links:
    ends = _neighbours(xy)
    ends = ends[ends[:, 1] >= len(main.xy)]
    # A link belongs to the row or the column of its second end, whichever runs its way.
    owner = ends[:, 1] - len(main.xy)
    step = (xy[ends[:, 1]] - xy[ends[:, 0]]) @ np.array([1, 1j]) * np.exp(-1j * side.axis[owner])
    in_row = np.abs(step.real) > np.abs(step.imag)
    district, line = side.district[owner], side.cell[owner, in_row.astype(np.int64)]
    street = np.unique(np.stack([district, in_row, line], 1), axis=0, return_inverse=True)[1]
    is_collector = np.where(district < 2, in_row, line % 5 == 0)

    one_way = (rng.random(district.max() + 1) < _ONE_WAY_SHARE)[district] & ~is_collector & (district >= 2)
    backwards = (np.where(in_row, step.real, step.imag) > 0) == (line % 2 == 0)
    on_ring_road = np.isin(ends[:, 0], main.ends[np.array(main.highway)[main.road] == "trunk"])
    keep = is_collector | (rng.random(len(ends)) > np.where(on_ring_road, 0.6, _MISSING_SHARE))
    return _Links(
        np.where(backwards[:, None], ends[:, ::-1], ends)[keep],
        street[keep] + len(main.highway),
        np.where(is_collector, "tertiary", "residential")[keep],
        one_way[keep],
    )


def _choose_bridges(crossings: NDArray[np.int64], links: _Links, xy: NDArray[np.float64]) -> list[int]:
    """Bridge the biggest roads first, and no other road close to them."""
    x, gap = xy[links.ends[:, 0], 0], min(_BRIDGE_GAP, np.ptp(xy[:, 0]) / 5)
    bridges: list[int] = []
    for link in sorted(crossings.tolist(), key=lambda link: ROAD_CLASSES.index(links.highway[link])):
        if all(abs(x[link] - x[bridge]) > gap for bridge in bridges):
            bridges.append(link)
    return bridges


def _connect(links: _Links, count: int) -> _Links:
    """Lift the one-way rules that would trap a driver, and drop what is still cut off."""

    def components(one_way: NDArray[np.bool_]) -> NDArray[np.int32]:
        arcs = np.concatenate([links.ends, links.ends[~one_way, ::-1]])
        return components_of(arcs[:, 0], arcs[:, 1], count, connection="strong")[links.ends]

    component = components(links.one_way)
    links = links._replace(one_way=links.one_way & (component[:, 0] == component[:, 1]))
    component = components(links.one_way)[:, 0]
    return _Links(*(column[component == np.bincount(component).argmax()] for column in links))


def _bend(xy: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    """Push points along a few long waves, so that no ring is a circle and no street quite straight."""
    bent = xy.copy()
    for wavelength in (70, 45, 28, 17, 11):
        across, push, phase = rng.uniform(0, 2 * np.pi, 3)
        wave = np.sin(2 * np.pi / wavelength * (xy @ np.array([np.cos(across), np.sin(across)])) + phase)
        bent += 0.022 * wavelength * wave[..., None] * np.array([np.cos(push), np.sin(push)])
    return bent


def _to_network(xy: NDArray[np.float64], links: _Links, rng: np.random.Generator) -> RoadNetwork:
    link = np.concatenate([np.arange(len(links.ends)), np.flatnonzero(~links.one_way)])
    ends = np.concatenate([links.ends, links.ends[~links.one_way, ::-1]])
    shapes = np.stack([xy[ends[:, 0]], xy[ends].mean(1), xy[ends[:, 1]]], 1)
    lonlat = np.stack(_SITE.unproject(_BLOCK_M * _bend(shapes, rng)), -1).round(7)
    _, first, node = np.unique(ends, return_index=True, return_inverse=True)
    node_lonlat, ids = lonlat[:, ::2].reshape(-1, 2)[first], node.reshape(-1, 2) + 1

    streets, example, street = np.unique(links.street, return_index=True, return_inverse=True)
    suffixes = np.where(streets < 0, BRIDGE, [_SUFFIXES[highway] for highway in links.highway[example]])
    names = [f"{word} {end}" for word, end in zip(invent_names(len(streets), rng), suffixes, strict=True)]
    return build_network(
        node_ids=np.arange(len(first)) + 1,
        lon=node_lonlat[:, 0],
        lat=node_lonlat[:, 1],
        from_ids=ids[:, 0],
        to_ids=ids[:, 1],
        highway=links.highway[link].tolist(),
        name=[names[position] for position in street[link]],
        geometry=Polylines(3 * np.arange(len(ends) + 1), lonlat.reshape(-1, 2)),
    )


def _ban_turns(network: RoadNetwork, rng: np.random.Generator) -> RoadNetwork:
    """Ban a few left turns off the avenues, at most one for each approach."""
    _, before, after = network.turns
    angle = wrap_angle(network.headings[after, 0] - network.headings[before, 1])
    primary = ROAD_CLASSES.index("primary")
    off_avenue = (network.road_class[before] == primary) & (network.road_class[after] != primary)
    # The side street must have another way in, or the ban could cut it off.
    has_other_way = np.bincount(network.edge_to)[network.edge_to[after]] > 2
    lefts = np.flatnonzero(off_avenue & has_other_way & (np.abs(angle + np.pi / 2) < 0.8))
    lefts = lefts[np.unique(before[lefts], return_index=True)[1]]
    banned = np.sort(rng.permutation(lefts)[: max(2, round(_BAN_SHARE * len(lefts)))])
    return replace(network, banned_turns=np.stack([before[banned], after[banned]], 1))
