"""What a fleet knows about the roads, as a table and as files."""

import csv
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset, find_dataset
from nasr_jax.datasets.revising import Revised, all_for_training
from nasr_jax.datasets.road_use import CONTRADICTIONS, PERIODS, RoadUse
from nasr_jax.errors import InputError, StorageError
from nasr_jax.files.atomic import atomic_file
from nasr_jax.files.extras import import_format
from nasr_jax.output.matched import spreadsheet_cell
from nasr_jax.output.notebook import GEOMETRY, as_wkb
from nasr_jax.progress import log
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_POINT_ID, RoadNetwork

MIN_DRIVERS = 3
_OSRM = "osrm"


def road_table(
    run: Dataset | Path | str,
    *,
    min_drivers: int = MIN_DRIVERS,
    contradictions: bool = False,
    held_out: bool = False,
) -> Any:
    """A `pyarrow.Table` with a row for each direction of each road that enough drivers have used.

    Args:
        run: A run or a data set.
        min_drivers: A figure that rests on fewer drivers is null, and a road without any figure is left out.
        contradictions: Only the roads on which trips contradict the map.
        held_out: Count the validation and test trips too.
    """
    use = _use_of(run, min_drivers, held_out)
    network, columns = use.dataset.network, use.columns()
    wanted = CONTRADICTIONS if contradictions else ("trips", *CONTRADICTIONS)
    edges = np.flatnonzero(~np.all([columns[name].mask for name in wanted], 0))
    _report(use, min_drivers, len(edges))
    labels, offsets = np.array(network.labels, object), network.geometry_offsets
    table = pa.table(
        {
            "from_node": network.node_ids[network.edge_from[edges]],
            "to_node": network.node_ids[network.edge_to[edges]],
            "name": pa.array(labels[network.name_label[edges]], pa.string()),
            "highway": pa.array(labels[network.highway_label[edges]], pa.string()),
            "length_m": network.length_m[edges].round(2),
            "limit_kph": pa.array(network.maxspeed_kph[edges].astype(float).round(1), from_pandas=True),
            **{
                name: pa.array(column.data[edges], mask=np.ma.getmaskarray(column)[edges])
                for name, column in columns.items()
            },
        }
    )
    lines = [as_wkb(network.geometry_lonlat[offsets[edge] : offsets[edge + 1]]) for edge in edges]
    return table.append_column(GEOMETRY, pa.array(lines, pa.binary()))


def export_roads(
    run: Dataset | Path | str,
    out: Path | str,
    *,
    format: str | None = None,  # noqa: A002
    min_drivers: int = MIN_DRIVERS,
    contradictions: bool = False,
    held_out: bool = False,
    period: str | None = None,
) -> Path:
    """Write `road_table`, or OSRM's segment speed file, and return the path. An earlier file is replaced.

    Args:
        run: A run or a data set.
        out: The file to write.
        format: "csv", "parquet", "geojson", "gpkg" or "osrm". By default the suffix of `out` decides.
        min_drivers: A figure that rests on fewer drivers is left out.
        contradictions: Only the roads on which trips contradict the map.
        held_out: Count the validation and test trips too.
        period: For "osrm", the period whose speeds to write, such as "morning_rush". By default, all day's.
    """
    out = Path(out).expanduser()
    form = format or out.suffix.lower().removeprefix(".")
    if form not in (*_WRITERS, _OSRM):
        raise InputError(
            f"{out} cannot be written as {form!r}. End its name with one of {', '.join(_WRITERS)}, or pass "
            f"one of those or {_OSRM} as --format."
        )
    if out.is_dir():
        raise StorageError(f"{out} is a folder. Pass a file to --out.")
    if period is not None and (form != _OSRM or period not in PERIODS):
        raise InputError(
            f"--period is one of {', '.join(PERIODS)}, and needs --format {_OSRM}. Tables have every period."
        )
    if contradictions and form == _OSRM:
        raise InputError(
            "OSRM's file holds only speeds. Leave out --contradictions, or pass another --format."
        )
    with atomic_file(out) as temporary:
        if form == _OSRM:
            np.savetxt(temporary, _segment_speeds(run, min_drivers, held_out, period), "%d", ",")
        else:
            options = {"contradictions": contradictions, "held_out": held_out}
            _WRITERS[form](road_table(run, min_drivers=min_drivers, **options), temporary)
    return out


def _use_of(run: Dataset | Path | str, min_drivers: int, held_out: bool) -> RoadUse:
    if min_drivers < 1:
        raise InputError(f"--min-drivers cannot be {min_drivers}. Give 1 or more.")
    dataset = run if isinstance(run, Dataset) else Dataset.load(find_dataset(run))
    return RoadUse(all_for_training(Revised.unchanged(dataset)).dataset if held_out else dataset, min_drivers)


def _report(use: RoadUse, min_drivers: int, count: int) -> None:
    log.info("Roads with figures%s: %s.", " (simulated)" * use.dataset.simulated, f"{count:,}")
    in_periods = sum(use.hidden[f"trips_{name}"] for name in PERIODS)
    contradicted = sum(use.hidden.get(name, 0) for name in CONTRADICTIONS)
    if in_periods or contradicted:
        log.warning(
            "Left out because fewer than %s drivers are behind them (--min-drivers): %s roads, "
            "%s periods of roads, and %s contradictions of the map.",
            min_drivers,
            *(f"{hidden:,}" for hidden in (use.hidden["trips"], in_periods, contradicted)),
        )
    if not use.dataset.has_times:
        log.warning("The trips have no times, so there are no speeds. For those, prepare GPS traces.")


def _segment_speeds(
    run: Dataset | Path | str, min_drivers: int, held_out: bool, period: str | None
) -> NDArray[np.int64]:
    """Rows of two consecutive nodes and whole km/h. OSRM would take a speed of 0 for a closure."""
    use = _use_of(run, min_drivers, held_out)
    if not use.dataset.has_times:
        raise InputError("The trips have no times, so there are no speeds for OSRM. Prepare GPS traces.")
    columns = use.columns()
    usual_kph = columns["speed_kph"]
    _report(use, min_drivers, usual_kph.count())
    own_kph = columns[f"speed_kph_{period}"] if period else usual_kph
    speed_kph = np.where(own_kph.mask, usual_kph.data, own_kph.data)
    pairs, edges = _segments(use.dataset.network)
    is_known = ~np.ma.getmaskarray(usual_kph)[edges]
    pairs, first = np.unique(pairs[is_known], axis=0, return_index=True)
    return np.column_stack([pairs, np.maximum(speed_kph[edges[is_known][first]].round(), 1).astype(np.int64)])


def _segments(network: RoadNetwork) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """The ids of each two consecutive points of a road, and its edge."""
    ids, edge = network.point_ids, ragged.owners(network.geometry_offsets)
    if not len(ids):
        log.warning(
            "The map lacks OpenStreetMap's ids of the points between junctions, so OSRM will ignore most "
            "lines. To add them, run `nasr update RUN --network FILE.osm.pbf --out NEW` with OSRM's own map."
        )
        ids = network.node_ids[np.stack([network.edge_from, network.edge_to], 1).ravel()]
        edge = np.repeat(np.arange(network.edge_count, dtype=np.int32), 2)
    is_named = (ids != NO_POINT_ID) | (not len(network.point_ids))
    first = np.flatnonzero(is_named[:-1] & is_named[1:] & (edge[:-1] == edge[1:]))
    return np.stack([ids[first], ids[first + 1]], 1), edge[first]


def _rows(table: Any) -> Iterator[tuple[dict[str, Any], list[list[float]]]]:
    """Each row's figures, and its line."""
    for batch in table.to_batches(10_000):
        for row in batch.to_pylist():
            line = np.frombuffer(row.pop("geometry"), "<f8", offset=9).reshape(-1, 2)
            yield row, line.round(7).tolist()


def _write_csv(table: Any, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table.column_names)
        for row, line in _rows(table):
            points = ", ".join(f"{lon} {lat}" for lon, lat in line)
            writer.writerow([*map(spreadsheet_cell, row.values()), f"LINESTRING ({points})"])


def _write_geojson(table: Any, path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for at, (row, line) in enumerate(_rows(table)):
            geometry = {"type": "LineString", "coordinates": line}
            feature = {"type": "Feature", "properties": row, "geometry": geometry}
            file.write(",\n"[not at :] + json.dumps(feature, ensure_ascii=False, allow_nan=False))
        file.write("\n]}\n")


def _write_parquet(table: Any, path: Path) -> None:
    import pyarrow.parquet

    column = {"encoding": "WKB", "geometry_types": ["LineString"]}
    geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)


def _write_geopackage(table: Any, path: Path) -> None:
    geometry = {"geometry_name": "geometry", "geometry_type": "LineString", "crs": "EPSG:4326"}
    import_format("pyogrio", "or writing a GeoPackage").write_arrow(table, path, "roads", "GPKG", **geometry)


_WRITERS: dict[str, Callable[[Any, Path], None]] = {
    "csv": _write_csv,
    "parquet": _write_parquet,
    "geojson": _write_geojson,
    "gpkg": _write_geopackage,
}
