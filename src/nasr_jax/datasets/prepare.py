"""From a name, GPS traces or matched routes to a prepared data set."""

from dataclasses import replace
from pathlib import Path

from nasr_jax.datasets.dataset import DATA_FOLDER, DATASET_FORMAT, Dataset, check_replaceable, find_dataset
from nasr_jax.datasets.from_traces import MatchedTraces, area_of, match_traces
from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.named import DEMO, NAMED_SETS, Area, NamedSet, download_traces
from nasr_jax.datasets.report import Report, dataset_sections, stage, write_report
from nasr_jax.datasets.revising import with_one_cut
from nasr_jax.datasets.routes import read_routes
from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.errors import InputError
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import Source, listed
from nasr_jax.files.times import check_zone
from nasr_jax.progress import log
from nasr_jax.roads.readers import ONLY_FOR_TABLES, read_network
from nasr_jax.roads.readers.draft import NetworkReading
from nasr_jax.roads.readers.overpass import download_area
from nasr_jax.roads.readers.profiles import find_profile
from nasr_jax.roads.settings import NetworkSettings
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.readers import is_trace_file
from nasr_jax.traces.settings import CutSettings, MatchSettings, ReadSettings
from nasr_jax.traces.storing import stored_fixes

_NAMES = ", ".join([DEMO, *NAMED_SETS])
_NO_ZONE = (
    "No --timezone was given, so the zone is UTC. Times without an offset keep their hour as written; Unix "
    "times and times with an offset have UTC's hour and weekday. Pass the city's zone, such as "
    "Europe/Lisbon, for local ones."
)


def prepare(
    name: str | None = None,
    *,
    network: Source | None = None,
    traces: Source | None = None,
    routes: Source | None = None,
    timezone: str | None = None,
    out: Path | str | None = None,
    profile: str | None = None,
    area: Area | None = None,
    options: TableOptions = DETECT,
    reading: ReadSettings | None = None,
    cutting: CutSettings | None = None,
    matching: MatchSettings | None = None,
    city: CitySettings | None = None,
    one_cut: bool = False,
    network_settings: NetworkSettings | None = None,
) -> Path:
    """Prepare a data set with its report, and return its folder. The same inputs give the same data set.

    Args:
        name: "demo", a public set such as "porto_taxi", or a name for your own data.
        network: A road network: a path, or frames as {"nodes": ..., "edges": ...}. Without one, the roads
            come from OpenStreetMap through Overpass.
        traces: GPS files, folders, globs, archives or frames. A public set's are downloaded if not given.
        routes: Tables or frames of routes that are already matched to `network`, instead of `traces`.
        timezone: The city's IANA zone, also for times without an offset. By default a public set's, or UTC.
        out: The folder to write, by default data/NAME. An earlier data set there is replaced.
        profile: Whose roads to take from OpenStreetMap: "car", "taxi" or "bicycle".
        area: The west, south, east and north of the roads to download, by default around the traces.
        options: The encoding and date order of tables, where they are ambiguous.
        reading: The format, columns and coordinates of the traces.
        cutting: What counts as one journey.
        matching: The map matcher's settings.
        city: The simulator's settings, for "demo".
        one_cut: Split at the same two moments for everybody, instead of each user's trips on their own.
        network_settings: The columns, units and coordinate system of a table or GIS layer of roads.
    """
    named = NAMED_SETS.get(name or "")
    network, traces, routes = listed(network), listed(traces), listed(routes)
    if not network and network_settings not in (None, NetworkSettings()):
        raise InputError(f"No --network was given. {ONLY_FOR_TABLES}")
    if name and name != DEMO and not (named or traces or routes):
        return _already_prepared(name, unchanged=not (network or out or timezone or one_cut))
    if not (name or traces or routes):
        raise InputError(f"Nothing to prepare. Pass --traces, --routes, or one of the names {_NAMES}.")
    if traces and routes:
        raise InputError("Pass either --traces or --routes, not both.")
    if routes and not network:
        raise InputError(
            "Routes are lists of node ids. Pass the network that they were matched to as --network."
        )
    if name == DEMO and (traces or routes or timezone):
        raise InputError(
            f"{DEMO} is simulated, and takes no traces, routes or zone. Give your data another name "
            "(DATASET= to make)."
        )
    if name != DEMO and city:
        raise InputError(f"The simulator's settings are for {DEMO} only. Leave them out.")
    if not (out or name):
        raise InputError("The data set has no place to go. Give it a name, or pass a folder as --out.")
    if area and (network or name == DEMO):
        raise InputError("--area chooses roads to download, and here none are needed. Leave it out.")
    folder = Path(out).expanduser() if out else DATA_FOLDER / str(name)
    check_replaceable(folder)
    zone = check_zone(timezone or (named.timezone if named else "UTC"))
    profile = profile or (named.profile if named else "car")
    find_profile(profile)
    roads = None
    if network:
        roads = read_network(network, profile=profile, options=options, settings=network_settings)
    if name == DEMO:
        dataset, report = simulate(city, network=roads.network if roads else None).dataset, Report()
    else:
        if routes and roads:
            found = _from_routes(routes, roads, zone, options)
        else:
            source = Reading(traces or [], zone, reading or ReadSettings(), options, profile)
            roads, found = _from_traces(source, named, roads, area, cutting, matching)
        users, trips, illegal_moves, report = found
        times = TravelTimes.learn(roads.network, trips, trips.step_s, zone)
        title = Path(name or folder.resolve()).name
        dataset = Dataset(title, roads.network, trips, users, zone, times, illegal_moves=illegal_moves)

    dataset = replace(with_one_cut(dataset) if one_cut else dataset, profile=profile)
    sections = dataset_sections(dataset, roads.dropped if roads else {})
    report = {"diagnosis": None, "notes": []} | sections | report
    report["notes"] += roads.notes if roads else []
    if named:
        report["notes"].append(named.terms)
    elif not timezone and name != DEMO:
        report["notes"].append(_NO_ZONE)
    with dataset.saving(folder) as temporary:
        write_report(temporary, report, dataset)
    return folder


def _already_prepared(name: str, *, unchanged: bool) -> Path:
    folder = find_dataset(name)
    if unchanged and DATASET_FORMAT.holds(folder):
        log.info("%s is prepared already. Pass --traces or --routes to prepare it anew.", folder)
        return folder
    raise InputError(
        f"{name!r} is none of {_NAMES}. For your own data, pass --traces (TRACES= to make) or --routes."
    )


def _from_routes(routes: Source, roads: NetworkReading, zone: str, options: TableOptions) -> MatchedTraces:
    users, trips, dropped = read_routes(routes, roads.network, timezone=zone, options=options)
    return MatchedTraces(users, trips, IllegalMoves.none(), {"routes": stage(len(trips), dropped)})


def _from_traces(
    reading: Reading,
    named: NamedSet | None,
    roads: NetworkReading | None,
    area: Area | None,
    cutting: CutSettings | None,
    matching: MatchSettings | None,
) -> tuple[NetworkReading, MatchedTraces]:
    wanted = is_trace_file
    if named:
        log.info("%s", named.terms)
        if not reading.source:
            reading.source, wanted = download_traces(named), named.holds_traces
    # A download that is bound to fail should do so before the traces are read, which can take minutes.
    if not roads and (area := area or (named.area if named else None)):
        roads = _download_roads(area, reading.profile)
    with stored_fixes(reading, wanted=wanted) as store:
        roads = roads or _download_roads(area_of(store), reading.profile)
        found = match_traces(
            store, reading, roads.network, cutting or CutSettings(), matching or MatchSettings()
        )
    if found.report["diagnosis"]:
        log.warning("Poor match: %s", found.report["diagnosis"])
    found.report["notes"] = list(reading.notes.values())
    return roads, found


def _download_roads(area: Area, profile: str) -> NetworkReading:
    return read_network(download_area(*area, profile=profile), profile=profile)
