"""The roads of an area from OpenStreetMap's Overpass API."""

import hashlib
import math
import os
from pathlib import Path
from xml.parsers import expat

from nasr_jax.errors import InputError
from nasr_jax.files.download import BadReplyError, Request, download
from nasr_jax.roads.geometry import METRES_PER_DEGREE
from nasr_jax.roads.readers.profiles import find_profile

DEFAULT_URL = "https://overpass-api.de/api/interpreter"
MAX_AREA_KM2 = 10_000

# A busy server admits a query by the time and memory that it declares, so only a large area declares more
# than the defaults of 180 s and 512 MiB.
_LARGE_AREA_KM2 = 1_000
_DEFAULT_TIMEOUT_S = 180
_LARGE_TIMEOUT_S = 600
_LARGE_MEMORY_BYTES = 1 << 30
_BUSY_WAIT_S = 30.0
_GRID_PER_DEGREE = 100
_POLICY = (
    "Overpass's public servers are shared. Their usage policy is one request at a time, and at most about "
    "10,000 requests and 1 GB a day, or a hundredth of that for regular use: "
    "https://wiki.openstreetmap.org/wiki/Overpass_API. For more, or for commercial use, pass an extract to "
    "--network, or set NASR_OVERPASS_URL to your own server. The data is © OpenStreetMap contributors, ODbL."
)
_REMEDY = "Download an extract of the area, such as one from download.geofabrik.de, and pass it to --network."


def download_area(west: float, south: float, east: float, north: float, *, profile: str = "car") -> Path:
    """The path of an .osm file with a box's roads, ferries, barriers and turn restrictions. It is cached."""
    if not (-180 <= west <= east <= 180 and -90 <= south <= north <= 90):
        raise InputError(
            f"Longitudes {west} to {east} and latitudes {south} to {north} are no area. {_REMEDY}"
        )
    km_per_degree = METRES_PER_DEGREE / 1000
    area_km2 = (east - west) * (north - south) * km_per_degree**2 * math.cos(math.radians(south + north) / 2)
    if area_km2 > MAX_AREA_KM2:
        raise InputError(
            f"The area is {area_km2:,.0f} km², and the limit for a download is {MAX_AREA_KM2:,}. {_REMEDY}"
        )
    url, query = os.environ.get("NASR_OVERPASS_URL") or DEFAULT_URL, _query(west, south, east, north, profile)
    digest = hashlib.sha256(f"{url}\n{query}".encode()).hexdigest()[:16]
    is_large = area_km2 > _LARGE_AREA_KM2
    limits = f"[timeout:{_LARGE_TIMEOUT_S}][maxsize:{_LARGE_MEMORY_BYTES}]" if is_large else ""
    request = Request(
        form={"data": f"[out:xml]{limits};{query}"},
        check=_check,
        silence_s=(_LARGE_TIMEOUT_S if is_large else _DEFAULT_TIMEOUT_S) + 30,
        busy_wait_s=_BUSY_WAIT_S,
        also_busy=(406,),
        notice=_POLICY,
    )
    remedy = f"{_REMEDY} `make demo` needs no download."
    return download(url, f"overpass-{profile}-{digest}.osm", remedy=remedy, request=request)


def _query(west: float, south: float, east: float, north: float, profile: str) -> str:
    # Rounded outwards, so that a few more traces of the same city still find the cached file.
    steps = [math.floor(low * _GRID_PER_DEGREE) for low in (south, west)]
    steps += [math.ceil(high * _GRID_PER_DEGREE) for high in (north, east)]
    box = ",".join(f"{step / _GRID_PER_DEGREE:.2f}" for step in steps)
    rules = find_profile(profile)
    usual, by_permission = ("|".join(sorted(highways)) for highways in (rules.highways, rules.if_permitted))
    filters = (
        f'["highway"~"^({usual})$"]',
        f'["highway"~"^({by_permission})$"][~"^({"|".join(rules.names)})(:conditional)?$"~"."]',
        '["route"~"^(ferry|shuttle_train)$"]',
    )
    ways = "".join(f"way{wanted}({box});" for wanted in filters)
    # `out body` includes the nodes' tags, and so the barriers.
    return f'({ways})->.roads;(.roads;node(w.roads);rel(bw.roads)["type"~"^restriction"];);out body;'


def _check(path: Path) -> None:
    """Overpass sends 200 before it runs the query, and reports a later failure inside the reply."""
    elements: dict[str, None] = {}
    words: list[str] = []
    parser = expat.ParserCreate()

    def start(name: str, _: object) -> None:
        elements[name] = None
        parser.CharacterDataHandler = words.append if name == "remark" else None

    parser.StartElementHandler = start
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except expat.ExpatError as error:
        raise BadReplyError("the reply is not whole XML") from error
    remark = " ".join("".join(words).split()).rstrip(".")
    if next(iter(elements)) != "osm":
        raise BadReplyError("the reply is a page, not map data", wait_s=_BUSY_WAIT_S)
    if "error" in remark:
        # A query that ran out of time or memory would do so again.
        is_busy = "Dispatcher" in remark
        raise BadReplyError(f"Overpass reports {remark[:200]!r}", retry=is_busy, wait_s=_BUSY_WAIT_S)
    if "way" not in elements:
        raise BadReplyError("the area has no roads, so lat and lon may be swapped", retry=False)
