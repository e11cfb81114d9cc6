"""A road network from a file, folder or archive in any supported form."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from nasr_jax.errors import InputError
from nasr_jax.files.kinds import head_of
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import Member, Source, members, name_of
from nasr_jax.files.tables import is_table
from nasr_jax.progress import log
from nasr_jax.roads.readers.draft import NetworkDraft, NetworkReading
from nasr_jax.roads.readers.driveways import drop_short_driveways
from nasr_jax.roads.readers.edge_variants import variants_and_bans
from nasr_jax.roads.readers.elements import Elements
from nasr_jax.roads.readers.graphml import add_graphml
from nasr_jax.roads.readers.junctions import roads_between_junctions
from nasr_jax.roads.readers.layers import SHAPEFILE_SUFFIXES, add_geojson, add_layers, check_shapefile
from nasr_jax.roads.readers.osm import OsmRoads, osm_roads
from nasr_jax.roads.readers.osm_files import PBF_SIGNATURE, add_elements
from nasr_jax.roads.readers.profiles import find_profile
from nasr_jax.roads.readers.restrictions import restricted_paths
from nasr_jax.roads.readers.tables import add_table, role_of, without_role
from nasr_jax.roads.settings import NetworkSettings

ONLY_FOR_TABLES = "Options such as --oneway-column are for a table or a GIS layer of roads. Leave them out."

_FORMS = {
    ".osm": "osm",
    ".osh": "osm",
    ".pbf": "osm",
    ".osc": "osmChange",
    ".graphml": "graphml",
    ".gpkg": "geopackage",
    **dict.fromkeys(SHAPEFILE_SUFFIXES, "shapefile"),
}
_GEOJSON_SUFFIXES = (".geojson", ".geojsonl", ".geojsons")
_SIGNATURES = {PBF_SIGNATURE: "osm", rb"SQLite format 3": "geopackage"}
_XML_ROOT = re.compile(r"[^<\w]*(?:<[?!][^>]*>\s*)*<(osm|osmChange|graphml)\b")
_OVERPASS_JSON = re.compile(r'[^{\w]*\{.*"elements"\s*:\s*\[', re.DOTALL)
_SUPPORTED = (
    "OpenStreetMap data, GraphML, a GeoPackage, a shapefile, GeoJSON, "
    "or a folder with nodes.csv and edges.csv"
)


def read_network(
    path: Source,
    *,
    profile: str = "car",
    options: TableOptions = DETECT,
    settings: NetworkSettings | None = None,
) -> NetworkReading:
    """Read a network, and count what was left out.

    The profile, car, taxi or bicycle, chooses among OpenStreetMap's ways. Every other form is taken as it
    is, and is read by the settings.
    """
    source = _with_companions(Path(path)) if isinstance(path, str | Path) else path
    path = name_of(path)
    rules, draft = find_profile(profile), NetworkDraft(path, settings or NetworkSettings())
    parts: dict[tuple[str, str], str] = {}
    elements, changes = Elements(), []
    with tempfile.TemporaryDirectory() as folder:
        shapefiles = {}
        for member in _members(source):
            form = _form_of(member)
            if form == "osmChange":
                changes.append(member.name)
            else:
                _check_is_same_network(parts, form, member)
            if form in ("osm", "osmChange"):
                if draft.settings != NetworkSettings():
                    raise InputError(f"{member.name} is OpenStreetMap data. {ONLY_FOR_TABLES}")
                add_elements(elements, member, options)
            elif form == "graphml":
                add_graphml(draft, member, options)
            elif form == "geopackage":
                with member.on_disk() as file:
                    add_layers(draft, file, member.name, options)
            elif form == "geojson":
                add_geojson(draft, member, options)
            elif form == "shapefile":
                # GDAL needs the files of a shapefile side by side.
                copy = Path(folder, f"{role_of(member.path) or 'edges'}{member.suffix}")
                with copy.open("wb") as stream:
                    shutil.copyfileobj(member.stream, stream)
                shapefiles[copy.with_suffix(".shp")] = str(member.path.with_suffix(".shp"))
            else:
                add_table(draft, member, options)
        for copy, name in shapefiles.items():
            check_shapefile(copy, name)
            add_layers(draft, copy, name, options)
    if not parts and not changes:
        raise InputError(f"{path} holds no road network. Pass {_SUPPORTED}.")
    if not parts:
        log.warning(
            "%s holds only changes. For the whole map, pass a folder with it and the map.", changes[0]
        )
    if not parts or ("osm", "") in parts:
        _add_osm_roads(draft, osm_roads(elements, rules))
    for note in draft.notes:
        log.info("%s", note)
    return draft.finish()


def _add_osm_roads(draft: NetworkDraft, osm: OsmRoads) -> None:
    drop_short_driveways(osm)
    roads = roads_between_junctions(osm)
    edges = [road.edge for road in roads]
    variants, bans = variants_and_bans(edges, restricted_paths(osm, roads))
    for node in {end for edge in edges for end in (edge.u, edge.v)}:
        draft.add_node(draft.name, node, *osm.places[node])
    for edge in edges + variants:
        draft.add_edge(draft.name, edge)
    for ban in bans:
        draft.add_ban(draft.name, ban)
    # In OpenStreetMap, two nodes at one spot are apart on purpose.
    draft.junction_of = {}
    draft.dropped.update(osm.dropped)


def _members(source: Source) -> Iterator[Member]:
    """The files of the network. In a folder that has a network in another form, GeoJSON is something else."""
    is_found = False
    for member in members(source, wanted=_is_part):
        is_found = True
        yield member
    if not is_found:
        yield from members(source, wanted=lambda path: path.suffix.lower() in _GEOJSON_SUFFIXES)


def _is_part(path: PurePosixPath) -> bool:
    return path.suffix.lower() in _FORMS or (is_table(path) and role_of(path) is not None)


def _with_companions(path: Path) -> list[Path]:
    """The path and, for one table or one file of a shapefile, the others that belong with it."""
    named = PurePosixPath(path.name)
    is_shapefile = named.suffix.lower() in SHAPEFILE_SUFFIXES
    if not (path.is_file() and (is_shapefile or role_of(named))):
        return [path]

    def family(name: str) -> str:
        return without_role(PurePosixPath(name).stem if is_shapefile else name)

    def belongs(other: Path) -> bool:
        is_same_kind = not is_shapefile or other.suffix.lower() in SHAPEFILE_SUFFIXES
        return is_same_kind and other.is_file() and family(other.name) == family(path.name)

    return sorted({path, *filter(belongs, path.parent.iterdir())})


def _form_of(member: Member) -> str:
    if member.suffix in _FORMS:
        return _FORMS[member.suffix]
    start = head_of(member)
    if _OVERPASS_JSON.match(start):
        return "osm"
    if member.suffix in (".json", *_GEOJSON_SUFFIXES):
        return "geojson"
    if member.suffix in (".gpx", ".kml"):
        raise InputError(f"{member.name} is not in a form that holds a road network. Pass {_SUPPORTED}.")
    if root := _XML_ROOT.match(start):
        return root[1]
    return next((form for signature, form in _SIGNATURES.items() if member.starts_with(signature)), "table")


def _check_is_same_network(parts: dict[tuple[str, str], str], form: str, member: Member) -> None:
    """Note which part of a network a file is, and refuse a second network."""
    role = role_of(member.path) or "edges"
    part = (form, {"table": role, "geojson": role, "shapefile": role + member.suffix}.get(form, ""))
    for (other_form, _), other in parts.items():
        if other_form != form or part in parts or PurePosixPath(other).parent != member.path.parent:
            raise InputError(
                f"{parts.get(part, other)} and {member.name} belong to two networks. Pass the path of one."
            )
    parts[part] = member.name
