"""Files of queries about held-out trips, and files of the routes that another system found for them."""

import csv
import io
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.routes import ROUTE_COLUMNS, routes_in
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError
from nasr_jax.evaluation.protocol import Answer, Queries, held_out_trips
from nasr_jax.files.atomic import write_text
from nasr_jax.files.batches import Batch
from nasr_jax.files.cells import as_texts
from nasr_jax.files.columns import Column
from nasr_jax.files.json_values import json_pieces
from nasr_jax.files.kinds import head_of, is_json
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import members
from nasr_jax.files.tables import batch_of, is_table, read_table
from nasr_jax.progress import log

_COLUMNS = tuple(Column(name) for name in ("source", "destination", "departure", "user"))
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_queries(path: Path, dataset: Dataset, trips: Trips) -> None:
    """Write each trip's query as CSV, with the coordinates of its ends and nothing else of its route."""
    network, zone, text = dataset.network, ZoneInfo(dataset.timezone), io.StringIO()
    queries, writer = Queries.of(network, trips), csv.writer(text, lineterminator="\n")
    places = [f"{end}_{axis}" for end in ("source", "destination") for axis in ("lat", "lon")]
    writer.writerow([*(column.key for column in _COLUMNS), *places])
    for ends, query in zip(queries.ends(), queries.for_router(dataset), strict=True):
        source, destination, departure, user = query.values()
        degrees = [f"{axis[node]:.7f}" for node in ends for axis in (network.lat, network.lon)]
        moment = datetime.fromtimestamp(departure, zone).isoformat()
        writer.writerow([source, destination, moment, _as_text(user), *degrees])
    write_text(path, text.getvalue())


def trips_named_in(path: Path, dataset: Dataset, split: Split, options: TableOptions = DETECT) -> Trips:
    """The split's trip for each row of the file, in the file's order."""
    trips, chosen = held_out_trips(dataset, split), []
    trips_by_query = _by_query(dataset, trips)
    for batch in _batches(path, _COLUMNS, options):
        for row, key in enumerate(_keys(batch, dataset.timezone)):
            if key not in trips_by_query:
                raise InputError(
                    f"{batch.where(row)}: no trip of 10 or more nodes in the {split.name.lower()} split "
                    "has these ends, this departure and this user. Remove the row, or change --split."
                )
            chosen.append(trips_by_query[key][0])
            trips_by_query[key].rotate(-1)
    if not chosen:
        raise InputError(f"{path} has no queries. Add a row for each trip to evaluate.")
    return trips.take(np.array(chosen))


def answers_in(path: Path, dataset: Dataset, trips: Trips, options: TableOptions = DETECT) -> list[Answer]:
    """The file's route for each trip. One that it lacks is no route, so leaving queries out gains nothing."""
    waiting, answers, faults = _by_query(dataset, trips), dict[int, Answer](), list[tuple[str, str]]()
    for batch in _batches(path, (*_COLUMNS, ROUTE_COLUMNS[-1]), options):
        offsets, edges, misfits = routes_in(batch, dataset.network, through_shapes=True)
        for row, key in enumerate(_keys(batch, dataset.timezone)):
            if key not in waiting:
                faults.append(("rows for other queries, ignored", batch.where(row)))
            elif not waiting[key]:
                raise InputError(f"{batch.where(row)} answers a query again. Keep one route for each query.")
            elif row in misfits:
                answers[waiting[key].popleft()] = Answer(None)
                faults.append((f"{misfits[row][0]}, invalid", f"{batch.where(row)}: {misfits[row][1]}"))
            else:
                answers[waiting[key].popleft()] = Answer(edges[offsets[row] : offsets[row + 1]])
    if not answers:
        raise InputError(
            f"{path} answers none of the {len(trips):,} queries. Keep the four columns that --queries-out "
            "wrote, and pass the same --split and --per-class."
        )
    first = dict(reversed(faults))
    for fault, count in Counter(fault for fault, _ in faults).items():
        log.warning("%s: %s. The first is %s.", fault.capitalize(), f"{count:,}", first[fault])
    if missing := len(trips) - len(answers):
        log.warning("Queries that %s has no row for, invalid: %s.", path, f"{missing:,}")
    return [answers.get(trip, Answer(None)) for trip in range(len(trips))]


def _as_text(user: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return "'" * user.startswith(_FORMULA_STARTS) + user


def _by_query(dataset: Dataset, trips: Trips) -> dict[tuple[object, ...], deque[int]]:
    found: dict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for trip, query in enumerate(Queries.of(dataset.network, trips).for_router(dataset)):
        found[tuple((query | {"user": _as_text(query["user"])}).values())].append(trip)
    return found


def _keys(batch: Batch, zone: str) -> Iterator[tuple[object, ...]]:
    ends, (codes, users) = (batch.integers("source"), batch.integers("destination")), batch.users()
    named = [_as_text(users[code]) for code in codes]
    return zip(*ends, np.floor(batch.times("departure", zone)), named, strict=True)


def _batches(path: Path, columns: Sequence[Column], options: TableOptions) -> Iterator[Batch]:
    """A table, or the same columns as the keys of JSON objects."""
    for member in members(path, wanted=is_table):
        if not is_json(head_of(member)):
            yield from read_table(member, columns, options)
            continue
        records = []
        for piece in json_pieces(member, options):
            if piece.problem:
                raise InputError(piece.problem)
            records += piece.value if isinstance(piece.value, list) else [piece.value]
        if not all(isinstance(record, dict) for record in records):
            raise InputError(f"{member.name} holds other things than objects. Write one for each query.")
        keys = dict.fromkeys(key for record in records for key in record)
        wanted = [key for key in keys if any(column.matches_in([key]) for column in columns)]
        table = pa.table({key: as_texts(record.get(key) for record in records) for key in wanted})
        yield batch_of(member.name, table, columns)
