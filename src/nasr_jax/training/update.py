"""Folding new trips, new drivers and a newer map into a run."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nasr_jax.datasets.carrying import on_network
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.forgotten import Users, names_of
from nasr_jax.datasets.from_traces import match_traces
from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.revising import NEW, Revised, all_for_training, are_forgotten, with_trips
from nasr_jax.datasets.routes import read_routes
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError
from nasr_jax.files.atomic import clear_abandoned
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import Source, listed, name_of
from nasr_jax.files.values import shown
from nasr_jax.progress import log
from nasr_jax.roads.readers import ONLY_FOR_TABLES, read_network
from nasr_jax.roads.settings import NetworkSettings
from nasr_jax.runs.run import HELD_OUT, UPDATED
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.settings import CutSettings, MatchSettings, ReadSettings
from nasr_jax.traces.storing import stored_fixes
from nasr_jax.training.revising import open_for_revision, revise


def update(
    run: Path | str,
    out: Path | str,
    *,
    traces: Source | None = None,
    routes: Source | None = None,
    held_out: bool = False,
    admit: Users = (),
    options: TableOptions = DETECT,
    reading: ReadSettings | None = None,
    cutting: CutSettings | None = None,
    matching: MatchSettings | None = None,
    network: Source | None = None,
    network_settings: NetworkSettings | None = None,
) -> Path:
    """Write a run that also knows new trips or a newer map, and return its folder. The old run is only read.

    A trip that the run has already, in any split, is left out. So is every trip of a forgotten driver.

    Args:
        run: A finished run.
        out: The new run's folder.
        traces: GPS files, folders, globs, archives or frames. Their trips are all for training.
            An empty dict of frames says that there are none today.
        routes: Tables of matched routes, instead. They are for training unless a column `split` says not.
        held_out: Also learn from the validation and test trips. The new run cannot be evaluated then.
        admit: The id of a forgotten driver, or a list of ids, whose trips are accepted again from now on.
        options: The encoding and date order of tables, where they are ambiguous.
        reading: The format, columns and coordinates of the traces.
        cutting: What counts as one journey.
        matching: The map matcher's settings.
        network: A map to move the run to. New traces are matched to it, and new routes use its node ids.
        network_settings: The columns, units and coordinate system of a table or GIS layer of roads.
    """
    traces, routes, network = listed(traces), listed(routes), listed(network)
    admitted = names_of(admit)
    if (traces and routes) or not (traces or traces == {} or routes or held_out or admitted or network):
        raise InputError(
            "Pass the new trips as either --traces or --routes, or pass --network or --held-out."
        )
    if not network and network_settings not in (None, NetworkSettings()):
        raise InputError(f"No --network was given. {ONLY_FOR_TABLES}")
    out = Path(out).expanduser()
    old = open_for_revision(run, out)
    for folder in (old.folder, out):
        clear_abandoned(folder.resolve().parent)
    revised = Revised.unchanged(_admitting(old.dataset, admitted))
    if network:
        revised = _moved(revised.dataset, network, options, network_settings)
    dataset = revised.dataset
    if routes:
        read = read_routes(routes, dataset.network, timezone=dataset.timezone, options=options, split=False)
        log.info("Rows left out: %s.", _listed(read.dropped))
        revised = revised.then(_added(dataset, read.users, read.trips, IllegalMoves.none()))
    elif traces:
        source = Reading(
            traces, dataset.timezone, reading or ReadSettings(), options, dataset.profile or "car"
        )
        with stored_fixes(source) as store:
            found = match_traces(
                store, source, dataset.network, cutting or CutSettings(), matching or MatchSettings()
            )
        for warning in (*source.notes.values(), *filter(None, [found.report["diagnosis"]])):
            log.warning("%s", warning)
        for kind in ("fixes", "trips", "routes"):
            log.info("%s left out: %s.", kind.capitalize(), _listed(found.report[kind]["dropped"]))
        trips = replace(found.trips, split=np.full_like(found.trips.split, Split.TRAIN))
        revised = revised.then(_added(dataset, found.users, trips, found.illegal_moves))
    elif traces == {}:
        log.warning("There are no new trips.")
    changes = (UPDATED,) * (revised.dataset is not old.dataset) + (HELD_OUT,) * held_out
    return revise(old, all_for_training(revised) if held_out else revised, changes, out)


def _admitting(dataset: Dataset, names: set[str]) -> Dataset:
    if unknown := names - dataset.forgotten.among(names):
        raise InputError(
            f"The run has not forgotten {shown(min(unknown))}. Check its spelling, or leave out --admit."
        )
    return replace(dataset, forgotten=dataset.forgotten.without(names)) if names else dataset


def _moved(
    dataset: Dataset, source: Source, options: TableOptions, settings: NetworkSettings | None
) -> Revised:
    roads = read_network(source, profile=dataset.profile or "car", options=options, settings=settings)
    log.info("Left out of the map: %s.", _listed(roads.dropped))
    revised, counts = on_network(dataset, roads.network, name_of(source))
    for kind, fates in counts.items():
        log.info("%s on the new map: %s.", kind.capitalize(), _listed(fates))
    return revised


def _added(dataset: Dataset, users: tuple[str, ...], trips: Trips, illegal_moves: IllegalMoves) -> Revised:
    refused = are_forgotten(dataset, users, trips)
    if refused.any():
        log.warning(
            "Trips of forgotten drivers, refused: %s (drivers: %s). Delete them from your files, or pass "
            "--admit ID to accept a driver again.",
            f"{refused.sum():,}",
            f"{len(np.unique(trips.user[refused])):,}",
        )
    trips = trips.take(np.flatnonzero(~refused))
    revised = with_trips(dataset, users, trips, illegal_moves)
    added, drivers = (int((was == NEW).sum()) for was in (revised.trip_was, revised.user_was))
    log.info(
        "New trips: %s. New drivers: %s. Trips that the run has already: %s.",
        *(f"{count:,}" for count in (added, drivers, len(trips) - added)),
    )
    return revised


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} ({reason})" for reason, count in counts.items() if count) or "none"
