"""From trace files to matched trips, on a network or with what a run has learned."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from nasr_jax.compiled import in_threads
from nasr_jax.errors import InputError
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import Source
from nasr_jax.files.times import check_zone
from nasr_jax.progress import log
from nasr_jax.roads.readers import read_network
from nasr_jax.roads.settings import NetworkSettings
from nasr_jax.traces.cutting import ISOLATED, CutTrips
from nasr_jax.traces.diagnosis import SAMPLE_FIXES, diagnose
from nasr_jax.traces.fixes import FixStore
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.matched import MatchedTrip, TripName, matched_trips
from nasr_jax.traces.matching import Matcher
from nasr_jax.traces.routes import Tally, traces_of, trip_chunks
from nasr_jax.traces.settings import WHOLE_TRIPS, CutSettings, MatchSettings, ReadSettings
from nasr_jax.traces.storing import stored_fixes

_MAX_HELD_BACK = 1000


class Roads(NamedTuple):
    """What traces are matched to, and the zone of their times."""

    matcher: Matcher
    timezone: str


def match(
    traces: Source,
    *,
    run: Path | str | None = None,
    network: Source | None = None,
    timezone: str | None = None,
    profile: str = "car",
    options: TableOptions = DETECT,
    reading: ReadSettings | None = None,
    cutting: CutSettings = WHOLE_TRIPS,
    matching: MatchSettings | None = None,
    network_settings: NetworkSettings | None = None,
) -> list[MatchedTrip]:
    """Cut GPS traces into trips and match each to the roads. They are sorted by user and departure.

    Args:
        traces: GPS files, folders, globs, archives or frames.
        run: A trained run. Its network is used, and what its fleet drives fills the gaps between fixes.
        network: A road network, instead of `run`.
        timezone: The IANA zone of departures, and of times without an offset. By default the run's, or UTC.
        profile: Whose roads to take from OpenStreetMap, and which modes of travel from the traces.
        options: The encoding and date order of tables, where they are ambiguous.
        reading: The format, columns and coordinates of the traces.
        cutting: What counts as one trip.
        matching: The map matcher's settings.
        network_settings: The columns, units and coordinate system of a table or GIS layer of roads.
    """
    matcher, zone = open_roads(run, network, timezone, profile, options, matching, network_settings)
    trips = each_trip(matcher, Reading(traces, zone, reading or ReadSettings(), options, profile), cutting)
    return sorted(trips, key=lambda trip: (trip.user, trip.departure.timestamp()))


def open_roads(
    run: Path | str | None,
    network: Source | None,
    timezone: str | None,
    profile: str,
    options: TableOptions,
    matching: MatchSettings | None,
    network_settings: NetworkSettings | None = None,
) -> Roads:
    """The matcher of a run or of a network."""
    zone = timezone and check_zone(timezone)
    if network is not None and run is None:
        roads = read_network(network, profile=profile, options=options, settings=network_settings).network
        return Roads(Matcher(roads, matching), zone or "UTC")
    if run is None or network is not None:
        raise InputError("Traces are matched to the roads of a run or of a network. Pass one of the two.")
    # A run needs JAX, which takes seconds to import.
    from nasr_jax.runs.habits import matcher_of
    from nasr_jax.runs.run import Run

    opened = Run.load(Path(run).expanduser())
    return Roads(matcher_of(opened, matching), zone or opened.dataset.timezone)


def each_trip(matcher: Matcher, reading: Reading, cutting: CutSettings) -> Iterator[MatchedTrip]:
    """Yield each user's trips by departure, and log what was left out. Memory holds a few at a time."""
    tally, counts = Tally(), Counter[str]()
    held_back: list[MatchedTrip] = []
    with stored_fixes(reading) as store:
        diagnosis = diagnose(matcher.network, *store.sample(SAMPLE_FIXES), reading.settings)

        def match_chunk(chunk: tuple[CutTrips, list[TripName]]) -> list[MatchedTrip]:
            return list(matched_trips(matcher, traces_of(chunk[0], matcher.network), chunk[1]))

        chunks = ((trips, _names(trips, store, reading)) for trips in trip_chunks(store, cutting, tally))
        for trips in in_threads(match_chunk, chunks):
            for trip in trips:
                counts[("not matched", "in one piece", "in several")[min(len(trip.pieces), 2)]] += 1
                counts["with a bridge"] += trip.bridged
            # Traces that give nothing end in an error alone, unless there are too many to hold.
            held_back += trips
            if counts["not matched"] < counts.total() or counts.total() > _MAX_HELD_BACK:
                yield from held_back
                held_back = []
    dropped = _listed(reading.dropped + tally.dropped_fixes)
    if not counts["in one piece"] + counts["in several"]:
        raise InputError(f"No trip was matched. {diagnosis or _why_no_trip(tally, dropped, cutting)}")
    for note in reading.notes.values():
        log.warning("%s", note)
    if diagnosis:
        log.warning("Poor match: %s", diagnosis)
    log.info("Trips: %s. Fixes left out: %s.", _listed(counts), dropped)


def _names(trips: CutTrips, store: FixStore, reading: Reading) -> list[TripName]:
    users, zone = store.users, ZoneInfo(reading.timezone)
    return [
        TripName(users[user], reading.trip_name(trip), datetime.fromtimestamp(time_s, zone))
        for user, trip, time_s in trips.fixes[trips.offsets[:-1]][["user", "trip", "time_s"]].tolist()
    ]


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in (+counts).most_common()) or "none"


def _why_no_trip(tally: Tally, dropped: str, cutting: CutSettings) -> str:
    if tally.dropped_fixes[ISOLATED] and not tally.events["trips"]:
        return (
            f"No fix has another of its user and trip within {cutting.max_gap_s:g} s. Check --time-column, "
            "--user-column and --trip-column, or raise --max-gap-s."
        )
    return f"Fixes left out: {dropped}. `nasr match --help` lists the settings."
