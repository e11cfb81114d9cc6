"""Reading routes that are already matched to the network: `user, departure, [split], nodes`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.datasets.duplicates import DUPLICATED, without_duplicates
from nasr_jax.datasets.trips import Split, Trips, encoded_ids, split_in_time
from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import Column, MissingColumnError
from nasr_jax.files.kinds import UnknownFormatError
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import Source, members, name_of
from nasr_jax.files.tables import is_table, read_table
from nasr_jax.files.times import check_zone
from nasr_jax.files.values import shown, warn_of_lookalikes
from nasr_jax.progress import log
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE, NO_NODE, RoadNetwork
from nasr_jax.roads.skipped import with_skipped_junctions
from nasr_jax.roads.turns import legal_edges, may_have_public_twin

ROUTE_COLUMNS = (
    Column("user", ("user_id", "driver", "driver_id", "taxi_id", "vehicle", "vehicle_id", "uid")),
    Column("departure", ("departure_time", "start_time", "time", "timestamp", "datetime")),
    Column("split", required=False),
    Column("trip", ("trip_id",), required=False),
    Column("nodes", ("node_ids", "route", "path")),
)

_SPLITS = {
    **dict.fromkeys(("train", "training"), Split.TRAIN),
    **dict.fromkeys(("valid", "validation", "val", "dev"), Split.VALID),
    **dict.fromkeys(("test", "testing"), Split.TEST),
}
_NO_SPLIT = -1
_ROWS_NAMED = 10


class MatchedRoutes(NamedTuple):
    """Trips sorted by user and departure, with the users sorted by name."""

    users: tuple[str, ...]
    trips: Trips
    dropped: dict[str, int]
    """Rows left out, by reason."""


@dataclass
class _Found:
    """What has been read so far. `parts` refer to `users`, which are in order of appearance."""

    users: dict[str, int] = field(default_factory=dict)
    parts: list[Trips] = field(default_factory=list)
    rows: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    first_misfits: list[str] = field(default_factory=list)


def read_routes(
    source: Source, network: RoadNetwork, *, timezone: str, options: TableOptions = DETECT, split: bool = True
) -> MatchedRoutes:
    """Read tables of routes. Neither the order of the rows nor their repetition changes the result.

    A route that the network cannot carry is dropped, counted and logged with its line. If most routes are
    like that, the network is the wrong one, and that is an error. So is a cell that cannot be read.
    Routes without a column `split` are split in time, or without `split` are all for training.
    """
    timezone, found = check_zone(timezone), _Found()
    name = name_of(source)
    other_tables: list[InputError] = []
    for member in members(source, wanted=is_table):
        try:
            for batch in read_table(member, ROUTE_COLUMNS, options):
                _add_batch(found, batch, network, timezone)
        except (MissingColumnError, UnknownFormatError) as error:
            other_tables.append(error)
    if not found.rows and other_tables:
        raise other_tables[0]
    if not found.rows:
        raise InputError(f"{name} has no routes. Pass a table with the columns user, departure and nodes.")
    for reason in other_tables:
        log.warning("Skipped a file: %s", reason)
    _report_misfits(found)

    trips, names = Trips.joined(found.parts), list(found.users)
    users = sorted(names[user] for user in np.unique(trips.user))
    warn_of_lookalikes(users)
    distinct = _distinct(replace(trips, user=positions(names, users)[trips.user]), users, name)
    found.dropped["repeated rows"] = len(trips) - len(distinct)
    if (distinct.split == _NO_SPLIT).all():
        users, rides = without_duplicates(users, distinct)
        found.dropped[DUPLICATED] = len(distinct) - len(rides)
        in_time = split_in_time(rides.user, rides.departure)
        distinct = replace(rides, split=in_time if split else np.full_like(in_time, Split.TRAIN))
    elif (distinct.split == _NO_SPLIT).any():
        raise InputError(f"Only some rows of {name} have a split. Give one to all or to none.")
    return MatchedRoutes(tuple(users), distinct, dict(+found.dropped))


def positions(names: Sequence[str], users: Sequence[str]) -> NDArray[np.int32]:
    """Where each name is among `users`, or -1."""
    position = {name: user for user, name in enumerate(users)}
    return np.array([position.get(name, -1) for name in names], np.int32)


def routes_in(
    batch: Batch, network: RoadNetwork, *, through_shapes: bool = False
) -> tuple[NDArray[np.int64], NDArray[np.int32], dict[int, tuple[str, str]]]:
    """`_edges_along` the column `nodes`. `through_shapes` lets it also name the points between junctions."""
    offsets, ids = _node_ids(batch)
    if through_shapes:
        kept = (network.find_nodes(ids) != NO_NODE) | ~np.isin(ids, network.point_ids)
        offsets, ids = np.append(0, np.cumsum(kept))[offsets], ids[kept]
    return _edges_along(network, *with_skipped_junctions(network, offsets, ids))


def _add_batch(found: _Found, batch: Batch, network: RoadNetwork, timezone: str) -> None:
    codes, names = batch.users()
    users = np.array([found.users.setdefault(name, len(found.users)) for name in names], np.int32)
    departure = np.floor(batch.times("departure", timezone)).astype(np.int64)
    split = _splits(batch)
    steps, edges, misfits = routes_in(batch, network)

    fits = np.ones(len(batch), bool)
    for row, (reason, detail) in sorted(misfits.items()):
        fits[row] = False
        found.dropped[reason] += 1
        if len(found.first_misfits) < _ROWS_NAMED:
            found.first_misfits.append(f"{batch.where(row)}: {detail}")
    trip, trip_names = batch.labels("trip")
    own = encoded_ids(trip_names)
    trips = Trips(users[codes], departure, split, steps, edges, ids=None if own is None else own[trip])
    found.parts.append(trips.take(np.flatnonzero(fits)))
    found.rows += len(batch)


def _splits(batch: Batch) -> NDArray[np.int8]:
    codes, words = batch.labels("split")
    split = np.array([_SPLITS.get(word.lower(), _NO_SPLIT) for word in words], np.int8)[codes]
    if any(words):
        remedy = "Write train, valid or test."
        batch.reject(split == _NO_SPLIT, lambda row: f"{shown(words[codes[row]])} is no split. {remedy}")
    return split


def _node_ids(batch: Batch) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each row's offset among the ids. Spaces, commas and the like part them, with or without brackets."""
    spaced = pc.replace_substring_regex(batch.strings("nodes"), r"[,;|\[\](){}'\"]|->", " ")
    lists = pc.utf8_split_whitespace(spaced)
    words, rows = lists.flatten(), np.array(pc.list_parent_indices(lists))
    is_word = np.array(pc.not_equal(words, ""))
    ids = batch.ids_in(words.filter(is_word), "nodes", rows[is_word])
    return ragged.offsets_of(np.bincount(rows[is_word], minlength=len(batch))), ids


def _edges_along(
    network: RoadNetwork, offsets: NDArray[np.int64], ids: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int32], dict[int, tuple[str, str]]]:
    """Each row's offset among the edges, the edges, and the reason and detail for each row that misfits."""
    nodes, row_of = network.find_nodes(ids), ragged.owners(offsets)
    starts = np.flatnonzero(row_of[:-1] == row_of[1:])
    edges, step_row = network.find_edges(nodes[starts], nodes[starts + 1]), row_of[starts]
    steps = ragged.offsets_of(np.maximum(np.diff(offsets) - 1, 0))

    def first_of_each_row(faulty: NDArray[np.bool_], rows: NDArray[np.int32]) -> list[tuple[int, int]]:
        distinct, first = np.unique(rows[faulty], return_index=True)
        pairs = zip(distinct.tolist(), np.flatnonzero(faulty)[first].tolist(), strict=True)
        return [(row, at) for row, at in pairs if row not in misfits]

    short = ("routes of fewer than two nodes", "The route has fewer than two nodes")
    misfits = dict.fromkeys(np.flatnonzero(np.diff(offsets) < 2).tolist(), short)
    for row, at in first_of_each_row(nodes == NO_NODE, row_of):
        misfits[row] = ("routes through an unknown node", f"Node {ids[at]} is not in the network")
    for row, at in first_of_each_row(edges == NO_EDGE, step_row):
        detail = f"No edge leads from node {ids[starts[at]]} to node {ids[starts[at] + 1]}"
        misfits[row] = ("routes off the network's edges", detail)
    for row, _ in first_of_each_row(may_have_public_twin(network, edges), step_row):
        route = edges[steps[row] : steps[row + 1]]
        route[:] = legal_edges(network, route) or route
    banned = (step_row[:-1] == step_row[1:]) & network.is_banned(edges[:-1], edges[1:])
    for row, at in first_of_each_row(banned, step_row[:-1]):
        route = edges[steps[row] : steps[row + 1]]
        if legal := legal_edges(network, route):
            route[:] = legal
        else:
            detail = "The turn from node {} through {} to {} is banned".format(*ids[starts[at] :][:3])
            misfits[row] = ("routes with a banned turn", detail)
    return steps, edges, misfits


def _report_misfits(found: _Found) -> None:
    count = found.dropped.total()
    if 2 * count > found.rows:
        raise InputError(
            f"{found.first_misfits[0]}. In all, {count:,} of {found.rows:,} routes do not fit the network. "
            "Pass the network that they were matched to."
        )
    for misfit in found.first_misfits:
        log.warning("%s. Dropped the route.", misfit)
    if count > _ROWS_NAMED:
        log.warning("Dropped %s more routes that do not fit the network.", f"{count - _ROWS_NAMED:,}")


def _distinct(trips: Trips, users: list[str], source: str) -> Trips:
    """Each trip once, sorted by user, departure and route."""
    trips = trips.in_order()
    same_start = (np.diff(trips.user) == 0) & (np.diff(trips.departure) == 0)
    tied = np.flatnonzero(np.append(same_start, False) | np.append(False, same_start))
    routes = [trips.route(trip).astype(">i4").tobytes() for trip in tied.tolist()]
    ranks = {route: rank for rank, route in enumerate(sorted(set(routes)))}
    rank = np.zeros(len(trips), np.int64)
    rank[tied] = [ranks[route] for route in routes]
    order = np.lexsort((rank, trips.departure, trips.user))
    repeats = same_start & (np.diff(rank[order]) == 0)
    in_two_splits = order[1:][repeats & (np.diff(trips.split[order]) != 0)]
    if len(in_two_splits):
        trip = in_two_splits[0]
        raise InputError(
            f"{source} has the route of user {shown(users[trips.user[trip]])} at Unix time "
            f"{trips.departure[trip]} in two splits. Keep it in one."
        )
    return trips.take(order[~np.append(False, repeats)])
