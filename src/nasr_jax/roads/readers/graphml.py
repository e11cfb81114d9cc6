"""A road network from GraphML as OSMnx saves it."""

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import Column
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.tables import batch_of
from nasr_jax.files.text import xml_blocks
from nasr_jax.roads.readers.draft import NetworkDraft
from nasr_jax.roads.readers.projection import to_degrees
from nasr_jax.roads.readers.tables import NODE_COLUMNS, add_edges, add_nodes, edge_columns


def add_graphml(draft: NetworkDraft, member: Member, options: TableOptions) -> None:
    """Add the graph's nodes and edges."""
    names: dict[str, str] = {}
    found: dict[str, list[dict[str, str]]] = {"node": [], "edge": [], "graph": []}
    for element in _elements(member, options):
        tag = element.tag.rpartition("}")[2]
        if tag == "key":
            names[element.get("id", "")] = element.get("attr.name", "")
        elif tag in found:
            items = element.iterfind("{*}data")
            data = {names.get(item.get("key", ""), ""): item.text or "" for item in items}
            found[tag].append(data | element.attrib)
            element.clear()
    if len(found["graph"]) != 1 or not found["edge"]:
        raise InputError(
            f"{member.name} does not hold one graph with edges. Save it with osmnx.save_graphml."
        )
    (graph,) = found["graph"]
    for node in found["node"]:
        # A projected graph may keep lon and lat too, but only x and y are in its coordinate system.
        node.update(lon=node.get("x", node.get("lon", "")), lat=node.get("y", node.get("lat", "")))
    for edge in found["edge"]:
        edge.update(u=edge.get("source", ""), v=edge.get("target", ""))
        edge.setdefault("key", edge["id"] if edge.get("id", "").isdigit() else "")
        edge["oneway"] = edge.get("oneway", "no") if graph.get("edgedefault") == "undirected" else "yes"
    convert = to_degrees(draft.settings.network_crs or graph.get("crs"), member.name)
    add_nodes(draft, _batch(f"{member.name} (nodes)", found["node"], NODE_COLUMNS), convert)
    add_edges(draft, [_batch(f"{member.name} (edges)", found["edge"], edge_columns(draft.settings))], convert)


def _elements(member: Member, options: TableOptions) -> Iterator[Any]:
    parser: Any = ElementTree.XMLPullParser()
    try:
        for block in xml_blocks(member, options):
            parser.feed(block)
            yield from (element for _, element in parser.read_events())
        parser.close()
        yield from (element for _, element in parser.read_events())
    except ElementTree.ParseError as error:
        raise InputError(f"{member.name} is truncated, or is not XML ({error}). Save it again.") from error


def _batch(name: str, rows: list[dict[str, str]], columns: Sequence[Column]) -> Batch:
    header = sorted({key for row in rows for key in row})
    return batch_of(name, pa.table({key: [row.get(key, "") for row in rows] for key in header}), columns)
