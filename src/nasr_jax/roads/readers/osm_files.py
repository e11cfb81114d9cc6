"""OpenStreetMap's elements from XML, PBF and Overpass's JSON: maps, histories and changes."""

import json
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any
from xml.parsers import expat

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.kinds import head_of
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.text import text_blocks, xml_blocks
from nasr_jax.files.values import plain
from nasr_jax.roads.readers.elements import NEWEST, NOWHERE, ON_WAY, Elements

PBF_SIGNATURE = rb".{4}\n\tOSMHeader"

_KINDS = ("node", "way", "relation")
_MISSHAPEN = (ValueError, OverflowError, TypeError, LookupError, AttributeError)


def add_elements(elements: Elements, member: Member, options: TableOptions) -> None:
    """Read one file, whose elements may come in any order."""
    try:
        if member.suffix == ".pbf" or member.starts_with(PBF_SIGNATURE):
            _read_pbf(elements, member)
        elif head_of(member).startswith("{"):
            _read_json(elements, member, options)
        else:
            _XmlReader(elements, member.name).read(member, options)
    except InputError:
        raise
    except (expat.ExpatError, RuntimeError, *_MISSHAPEN) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{member.name} is truncated, or is not OpenStreetMap data ({reason}). Download it again."
        ) from error


class _Records:
    """Takes elements as XML and JSON both spell them."""

    def __init__(self, elements: Elements) -> None:
        self._elements = elements
        self._unnumbered: dict[tuple[float, float], int] = {}

    def point(self, point: Mapping[str, Any]) -> int | None:
        """The id of a way's point. `out geom` gives its place too, and `out tags geom` only that."""
        if "lat" not in point:
            return int(point["ref"]) if "ref" in point else None
        place = _place(point)
        if "ref" in point:
            node = int(point["ref"])
        else:
            node = self._unnumbered.setdefault(place, -1 - len(self._unnumbered))
        self._elements.add_node(node, ON_WAY, place, {})
        return node

    def add(
        self, kind: str, record: Mapping[str, Any], parts: list[Any], tags: dict[str, str] | None
    ) -> None:
        """Add a node, a way with its points, or a relation with its members."""
        element, version = int(record["id"]), int(record.get("version", 0))
        # An editor saves what its user deleted with an action.
        if record.get("visible") in ("false", False) or record.get("action") == "delete":
            tags = None
        if kind == "way":
            # Id 0 is no node's, so a point that is not given leaves a gap in the way.
            self._elements.add_way(element, version, [self.point(part) or 0 for part in parts], tags)
        elif kind == "relation":
            members = [(part.get("role", ""), part["type"][0], int(part["ref"])) for part in parts]
            self._elements.add_relation(element, version, members, tags)
        elif "lat" in record or tags is None:
            self._elements.add_node(element, version, NOWHERE if tags is None else _place(record), tags)


def _place(record: Mapping[str, Any]) -> tuple[float, float]:
    lon, lat = float(record["lon"]), float(record["lat"])
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise ValueError(f"lon {lon:g}, lat {lat:g} is no place on Earth")
    return lon, lat


def _check_remark(name: str, remark: str) -> None:
    if "error" in remark:
        raise InputError(
            f"{name} is incomplete: Overpass reports {' '.join(remark.split())[:200]!r}. Download it again."
        )


class _XmlReader:
    """Osmium refuses the members that `out geom` writes, and does not see an editor's deletions."""

    def __init__(self, elements: Elements, name: str) -> None:
        self._records, self._name = _Records(elements), name
        self._parser = expat.ParserCreate()
        self._open: list[tuple[str, dict[str, str]]] = []
        self._parts: list[dict[str, str]] = []
        self._tags: dict[str, str] = {}
        self._remark: list[str] = []

    def read(self, member: Member, options: TableOptions) -> None:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = self._refuse_entity
        for block in xml_blocks(member, options):
            parser.Parse(block)
        parser.Parse(b"", True)
        _check_remark(self._name, "".join(self._remark))

    def _refuse_entity(self, *_: object) -> None:
        raise ValueError("it declares XML entities")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self._open:
            if name not in ("osm", "osmChange"):
                raise ValueError(f"it starts with <{name}>")
        elif name == "tag":
            self._tags[attributes.get("k", "")] = attributes.get("v", "").strip()
        elif name in _KINDS:
            self._parts, self._tags = [], {}
        elif (self._open[-1][0], name) in (("way", "nd"), ("relation", "member")):
            self._parts.append(attributes)
        elif name == "remark":
            self._parser.CharacterDataHandler = self._remark.append
        self._open.append((name, attributes))

    def _end(self, name: str) -> None:
        _, attributes = self._open.pop()
        if name == "remark":
            self._parser.CharacterDataHandler = None
        # An augmented diff has each element as it was, in <old>, and as it is.
        elif name in _KINDS and self._open[-1][0] != "old":
            is_deleted = any("delete" in (outer, its.get("type")) for outer, its in self._open[1:])
            if self._open[0][0] == "osmChange":
                attributes.setdefault("version", str(NEWEST))
            try:
                self._records.add(name, attributes, self._parts, None if is_deleted else self._tags)
            except ValueError as error:
                raise ValueError(f"line {self._parser.CurrentLineNumber}: {error}") from error


def _read_json(elements: Elements, member: Member, options: TableOptions) -> None:
    records, reply = _Records(elements), json.loads(b"".join(text_blocks(member, options, end=b"}")))
    _check_remark(member.name, reply.get("remark", ""))
    for record in reply["elements"]:
        kind, parts = plain(str(record["type"])).lower().strip(" ."), record.get("members", [])
        if kind == "way":
            refs: list[dict[str, Any]] = [{"ref": node} for node in record.get("nodes", [])]
            points: list[dict[str, Any]] = [point or {} for point in record.get("geometry", [])]
            parts = [ref | point for ref, point in zip_longest(refs, points, fillvalue=dict[str, Any]())]
        if kind in _KINDS:
            tags = {key: str(value).strip() for key, value in record.get("tags", {}).items()}
            records.add(kind, record, parts, tags)
        else:
            elements.dropped["elements that are no node, way or relation"] += 1


def _read_pbf(elements: Elements, member: Member) -> None:
    osmium = import_format("osmium", member.name)
    with member.on_disk() as path:
        file = osmium.io.File(str(path), "pbf")
        with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
            header = reader.header()
        features = [header.get(f"pbf_optional_feature_{position}") for position in range(4)]
        if header.has_multiple_object_versions or ".osh" in member.path.name or "LocationsOnWays" in features:
            for element in osmium.FileProcessor(file):
                _add_decoded(elements, element)
        else:
            _read_pbf_map(elements, osmium, file)


def _read_pbf_map(elements: Elements, osmium: Any, file: Any) -> None:
    """With one version of each element and places on the nodes, osmium can skip all that bears on no road."""
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(file, osmium.osm.NODE) as reader:
        osmium.apply(reader, locations)
    for node in osmium.FileProcessor(file, osmium.osm.NODE).with_filter(osmium.filter.EmptyTagFilter()):
        _add_decoded(elements, node)
    others = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
    wanted = osmium.filter.KeyFilter("highway", "route", "type")
    for element in others.with_filter(wanted).with_filter(locations):
        _add_decoded(elements, element)
    # An editor gives negative ids to the nodes that it adds, and the index holds none of those.
    if any(node < 0 for way in elements.ways.values() for node in way.nodes):
        for node in osmium.FileProcessor(file, osmium.osm.NODE):
            if node.id < 0:
                _add_decoded(elements, node)


def _add_decoded(elements: Elements, element: Any) -> None:
    tags = None if element.deleted else dict(element.tags)
    if element.is_node():
        place = (element.lon, element.lat) if element.location.valid() else NOWHERE
        elements.add_node(element.id, element.version, place, tags)
    elif element.is_way():
        nodes = []
        for node in element.nodes:
            nodes.append(node.ref)
            if (location := node.location).valid():
                elements.add_node(node.ref, ON_WAY, (location.lon, location.lat), {})
        elements.add_way(element.id, element.version, nodes, tags)
    elif element.is_relation():
        members = [(part.role, part.type, part.ref) for part in element.members]
        elements.add_relation(element.id, element.version, members, tags)
