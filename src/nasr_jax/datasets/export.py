"""A data set as the tables that `nasr prepare --network DIR --routes DIR/routes.csv.gz` reads back."""

import csv
import filecmp
import gzip
import io
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import StorageError
from nasr_jax.files.atomic import atomic_file
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.readers.joining import spots

_Table = Mapping[str, Iterable[object]]
_BANS = "turn_bans.csv.gz"


def export_dataset(dataset: Dataset, folder: Path, *, overwrite: bool = False) -> list[Path]:
    """Write the tables and return their paths. Unless `overwrite`, never replace one that differs."""
    if folder.exists() and not folder.is_dir():
        raise StorageError(f"{folder} is a file. Pass a folder to --out.")
    network = dataset.network
    tables = {
        "nodes.csv.gz": _nodes(network),
        "edges.csv.gz": _edges(network),
        "routes.csv.gz": _routes(dataset),
    }
    # Bans that an earlier export left would otherwise be read with this network.
    if len(network.banned_turns) or (folder / _BANS).exists():
        tables[_BANS] = _bans(network)
    with ExitStack() as renames:
        for name, table in tables.items():
            path = folder / name
            temporary = renames.enter_context(atomic_file(path))
            _write(temporary, table)
            if path.exists() and not overwrite and not filecmp.cmp(path, temporary, shallow=False):
                raise StorageError(f"{path} holds other data. Pass another folder to --out, or --overwrite.")
    return [folder / name for name in tables]


def _write(path: Path, table: _Table) -> None:
    # With no name and no time in the gzip header, equal tables are equal files.
    with (
        path.open("wb") as file,
        io.TextIOWrapper(gzip.GzipFile("", "wb", 6, file, mtime=0), "utf-8", newline="") as text,
    ):
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*table.values(), strict=True))


def _keys(network: RoadNetwork) -> NDArray[np.int64]:
    """Each edge's rank among its parallel edges."""
    return np.arange(network.edge_count) - network.find_edges(network.edge_from, network.edge_to)


def _nodes(network: RoadNetwork) -> _Table:
    ids = np.concatenate([network.node_ids, network.aliases[:, 0]])
    nodes = network.find_nodes(ids)
    lon, lat = network.lon[nodes].tolist(), network.lat[nodes].tolist()
    table: dict[str, Iterable[object]] = {"id": ids, "lon": lon, "lat": lat}
    # Without this column, a reader would decide anew which nodes at one spot are one junction.
    if spots(dict(enumerate(zip(lon, lat, strict=True)))):
        table["joined_to"] = [""] * network.node_count + network.aliases[:, 1].tolist()
    return table


def _edges(network: RoadNetwork) -> _Table:
    def wkt(points: NDArray[np.float64]) -> str:
        return f"LINESTRING ({', '.join(f'{lon} {lat}' for lon, lat in points.tolist())})"

    table: dict[str, Iterable[object]] = {
        "u": network.node_ids[network.edge_from],
        "v": network.node_ids[network.edge_to],
        "length_m": network.length_m.tolist(),
        "highway": [network.labels[label] for label in network.highway_label],
        "geometry": map(wkt, np.split(network.geometry_lonlat, network.geometry_offsets[1:-1])),
    }
    if network.name_label.any():
        table["name"] = map(network.street_name, range(network.edge_count))
    if np.isfinite(network.maxspeed_kph).any():
        table["maxspeed"] = ["" if np.isnan(speed) else str(speed) for speed in network.maxspeed_kph]
    if network.roundabout.any():
        table["junction"] = np.where(network.roundabout, "roundabout", "")
    if network.ends_only.any():
        table["ends_only"] = np.where(network.ends_only, "yes", "no")
    if network.timed_access_label.any():
        table["timed_access"] = [network.labels[label] for label in network.timed_access_label]
    if len(network.point_ids):
        ids = np.split(network.point_ids, network.geometry_offsets[1:-1])
        table["point_ids"] = (" ".join(map(str, own.tolist())) for own in ids)
    keys, is_variant = _keys(network), network.is_variant
    if len(network.banned_turns) or is_variant.any():
        table["key"] = keys
    if is_variant.any():
        table["copy_of"] = np.where(is_variant, keys[network.original].astype(str), "")
    return table


def _bans(network: RoadNetwork) -> _Table:
    entry, onward = network.banned_turns.T
    keys = _keys(network)
    return {
        "from": network.node_ids[network.edge_from[entry]],
        "via": network.node_ids[network.edge_to[entry]],
        "to": network.node_ids[network.edge_to[onward]],
        "from_key": keys[entry],
        "to_key": keys[onward],
    }


def _routes(dataset: Dataset) -> _Table:
    trips, network = dataset.trips, dataset.network

    def nodes(trip: int) -> str:
        return " ".join(map(str, network.node_ids[network.nodes_along(trips.route(trip))].tolist()))

    return {
        "user": (dataset.users[user] for user in trips.user),
        "departure": np.datetime_as_string(trips.departure.astype("datetime64[s]"), timezone="UTC"),
        "split": (Split(split).name.lower() for split in trips.split.tolist()),
        "nodes": map(nodes, range(len(trips))),
        **({} if trips.ids is None else {"trip": (own.decode() for own in trips.ids.tolist())}),
    }
