"""OSRM's segment speed file: `from_node_id,to_node_id,km/h[,rate[,comment]]`, without a header."""

import codecs
import csv
import io
import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.values import parse_id, parse_number, shown
from nasr_jax.roads.network import NO_EDGE, NO_NODE, RoadNetwork, Segments

_FORM = "Each line must be from_node_id,to_node_id,km/h, and there is no header."


class ReportedSpeeds(NamedTuple):
    """What a file says of a network's edges."""

    edges: NDArray[np.int32]  # ascending, and never a variant
    share: NDArray[np.float64]  # how much of each edge's length the file covers
    seconds: NDArray[np.float64]  # for that much. Infinite if a part is impassable.
    segments: int
    unknown: int


def read_speed_file(data: bytes, network: RoadNetwork) -> ReportedSpeeds:
    """Of two lines for one segment, the later counts.

    Raises:
        InputError: If a line cannot be read.
    """
    speeds = _speeds_kph(data)
    pairs, kph = np.array(list(speeds), np.int64).reshape(-1, 2), np.array(list(speeds.values()))
    found = network.find_segments(*pairs.T)
    if not len(network.point_ids):
        _follow_chains(network, pairs, found)
    known = found.edges != NO_EDGE
    edges, owner = np.unique(found.edges[known], return_inverse=True)
    share = np.bincount(owner, found.share[known])
    with np.errstate(divide="ignore", over="ignore"):
        seconds = np.bincount(owner, 3.6 * found.share[known] / kph[known]) * network.length_m[edges]
    # A file may name a road both whole and by its segments.
    excess = np.maximum(share, 1)
    return ReportedSpeeds(edges, share / excess, seconds / excess, len(pairs), int((~known).sum()))


def _speeds_kph(data: bytes) -> dict[tuple[int, int], float]:
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    # Ids hold no separator, so the first one is the file's. A spreadsheet may have saved it with another.
    found = re.search("[,;\t]", text)
    mark = found[0] if found else ","
    speeds = {}
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        try:
            # A line at a time, so that a stray quote in a comment cannot swallow the next.
            if '"' in line:
                cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            else:
                cells = line.split(mark, 3)
            if any(map(str.strip, cells)):
                pair, kph = _segment(cells, line)
                speeds[pair] = kph
        except (InputError, csv.Error) as error:
            raise InputError(f"Line {number:,} of the speed file: {error} {_FORM}") from None
    return speeds


def _segment(cells: list[str], line: str) -> tuple[tuple[int, int], float]:
    if len(cells) < 3:
        raise InputError(f"{shown(line.strip())} does not have three values between commas.")
    first, second, speed = (cell.strip() for cell in cells[:3])
    pair = (_node_id(first), _node_id(second))
    # No speed runs into thousands, so a comma marks decimals.
    kph = (
        float(speed) if speed.isdecimal() else parse_number(speed, decimal_mark="," if "," in speed else ".")
    )
    if not 0 <= kph < math.inf:
        raise InputError(f"{shown(speed)} is not a speed of 0 or more.")
    return pair, abs(kph)


def _node_id(text: str) -> int:
    return int(text) if text.isdecimal() and len(text) < 19 else parse_id(text)


def _follow_chains(network: RoadNetwork, pairs: NDArray[np.int64], found: Segments) -> None:
    """For a network that has only its junctions' ids: give an edge the segments that join its two ends.

    Their lengths are unknown, so they get equal shares.
    """
    nodes, ids = network.find_nodes(pairs).tolist(), pairs.tolist()
    leaving: dict[int, list[int]] = {}
    for line, (start, _) in enumerate(nodes):
        if start == NO_NODE:
            leaving.setdefault(ids[line][0], []).append(line)
    chains, taken = [], set()
    for first in (line for line, (start, end) in enumerate(nodes) if start != NO_NODE and end == NO_NODE):
        chain = [first]
        while nodes[chain[-1]][1] == NO_NODE:
            behind, here = ids[chain[-1]]
            onward = [line for line in leaving.get(here, ())[:3] if ids[line][1] != behind]
            if len(onward) != 1 or onward[0] in taken:
                break
            chain += onward
            taken.add(onward[0])
        else:
            chains.append(chain)
    edges = network.find_edges(
        [nodes[chain[0]][0] for chain in chains], [nodes[chain[-1]][1] for chain in chains]
    )
    for chain, edge in zip(chains, edges.tolist(), strict=True):
        found.edges[chain], found.share[chain] = edge, 1 / len(chain)
