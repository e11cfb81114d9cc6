"""From a name, GPS traces or matched routes to a prepared data set."""

from dataclasses import dataclass, replace
from pathlib import Path

from nasr_jax.datasets.dataset import DATA_FOLDER, DATASET_FORMAT, Dataset, check_replaceable, find_dataset
from nasr_jax.datasets.from_traces import area_of, match_traces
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


@dataclass(frozen=True, kw_only=True)
class _Job:
    """What holds for any kind of input."""

    name: str
    named: NamedSet | None
    timezone: str
    profile: str
    options: TableOptions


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
    _check_inputs(name, network, traces, routes, timezone, city)
    if not (out or name):
        raise InputError("The data set has no place to go. Give it a name, or pass a folder as --out.")
    if area and (network or name == DEMO):
        raise InputError("--area chooses roads to download, and here none are needed. Leave it out.")
    folder = Path(out).expanduser() if out else DATA_FOLDER / str(name)
    check_replaceable(folder)
    job = _Job(
        name=Path(name or folder.resolve()).name,
        named=named,
        timezone=check_zone(timezone or (named.timezone if named else "UTC")),
        profile=profile or (named.profile if named else "car"),
        options=options,
    )
    find_profile(job.profile)
    roads = (
        read_network(network, profile=job.profile, options=options, settings=network_settings)
        if network
        else None
    )
    if name == DEMO:
        dataset = simulate(city, network=roads.network if roads else None).dataset
        report = dataset_sections(dataset, roads.dropped if roads else {})
    elif routes and roads:
        dataset, report = _from_routes(job, roads, routes)
    else:
        settings = (reading or ReadSettings(), cutting or CutSettings(), matching or MatchSettings())
        dataset, report = _from_traces(job, roads, traces, area, *settings)

    if one_cut:
        dataset = with_one_cut(dataset)
        report["dataset"] = dataset_sections(dataset, {})["dataset"]
    dataset = replace(dataset, profile=job.profile)
    report = {"diagnosis": None, "notes": []} | report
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


def _check_inputs(
    name: str | None,
    network: Source | None,
    traces: Source | None,
    routes: Source | None,
    timezone: str | None,
    city: CitySettings | None,
) -> None:
    mistakes = {
        f"Nothing to prepare. Pass --traces, --routes, or one of the names {_NAMES}.": (
            not (name or traces or routes)
        ),
        "Pass either --traces or --routes, not both.": traces and routes,
        "Routes are lists of node ids. Pass the network that they were matched to as --network.": (
            routes and not network
        ),
        f"{DEMO} is simulated, and takes no traces, routes or zone. Give your data another name (DATASET= to "
        "make).": name == DEMO and (traces or routes or timezone),
        f"The simulator's settings are for {DEMO} only. Leave them out.": name != DEMO and city,
    }
    for message, is_made in mistakes.items():
        if is_made:
            raise InputError(message)


def _from_routes(job: _Job, roads: NetworkReading, routes: Source) -> tuple[Dataset, Report]:
    network = roads.network
    found = read_routes(routes, network, timezone=job.timezone, options=job.options)
    dataset = Dataset(
        job.name, network, found.trips, found.users, job.timezone, TravelTimes.free_flow(network)
    )
    return dataset, dataset_sections(dataset, roads.dropped) | {
        "routes": stage(len(found.trips), found.dropped)
    }


def _from_traces(
    job: _Job,
    roads: NetworkReading | None,
    traces: Source | None,
    area: Area | None,
    settings: ReadSettings,
    cutting: CutSettings,
    matching: MatchSettings,
) -> tuple[Dataset, Report]:
    wanted = is_trace_file
    if job.named:
        log.info("%s", job.named.terms)
        if not traces:
            traces, wanted = download_traces(job.named), job.named.holds_traces
    # A download that is bound to fail should do so before the traces are read, which can take minutes.
    if not roads and (area := area or (job.named.area if job.named else None)):
        roads = _download_roads(job, area)
    reading = Reading(traces or [], job.timezone, settings, job.options, job.profile)
    with stored_fixes(reading, wanted=wanted) as store:
        roads = roads or _download_roads(job, area_of(store))
        found = match_traces(store, reading, roads.network, cutting, matching)
    times = TravelTimes.learn(roads.network, found.trips, found.trips.step_s, job.timezone)
    dataset = Dataset(
        job.name,
        roads.network,
        found.trips,
        found.users,
        job.timezone,
        times,
        illegal_moves=found.illegal_moves,
    )
    if found.report["diagnosis"]:
        log.warning("Poor match: %s", found.report["diagnosis"])
    return dataset, dataset_sections(dataset, roads.dropped) | found.report | {
        "notes": [*reading.notes.values()]
    }


def _download_roads(job: _Job, area: Area) -> NetworkReading:
    return read_network(download_area(*area, profile=job.profile), profile=job.profile)
