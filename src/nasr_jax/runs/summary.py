"""What a run or a data set holds, in a few figures."""

from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from nasr_jax.datasets.dataset import DATASET_FORMAT, Dataset, find_dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import StorageError
from nasr_jax.runs.run import RUN_FORMAT, TIMES_FILE, Run
from nasr_jax.runs.settings import PRESETS, preset_settings


def summarise(folder: Path) -> dict[str, Any]:
    """JSON values. No driver is named."""
    if (folder / RUN_FORMAT.manifest).exists():
        return _of_run(Run.load(folder))
    found = find_dataset(folder)
    if not (found / DATASET_FORMAT.manifest).exists():
        raise StorageError(
            f"{folder} is neither a run nor a data set. Pass a folder made by `nasr train` or `nasr prepare`."
        )
    return {
        "kind": "data set",
        "version": DATASET_FORMAT.read_manifest(found)["version"],
        **_of_dataset(Dataset.load(found)),
    }


def _of_run(run: Run) -> dict[str, Any]:
    usual = preset_settings(run.preset).to_dict() if run.preset in PRESETS else {}
    return {
        "kind": "run",
        "version": RUN_FORMAT.read_manifest(run.folder)["version"],
        **_of_dataset(run.dataset),
        **({"durations": "model"} if (run.folder / TIMES_FILE).exists() else {}),
        "preset": run.preset,
        "seed": run.seed,
        "settings": {
            name: value for name, value in run.settings.to_dict().items() if value != usual.get(name)
        },
        "finished": run.finished,
        "changes": list(run.changes),
    }


def _of_dataset(dataset: Dataset) -> dict[str, Any]:
    trips, network, zone = dataset.trips, dataset.network, ZoneInfo(dataset.timezone)
    ends = {"first": trips.departure.min(), "last": trips.departure.max()} if len(trips) else {}
    return {
        "name": dataset.name,
        "simulated": dataset.simulated,
        "profile": dataset.profile or None,
        "timezone": dataset.timezone,
        "area": {
            "west": network.lon.min(),
            "south": network.lat.min(),
            "east": network.lon.max(),
            "north": network.lat.max(),
        },
        "nodes": network.node_count,
        "edges": network.edge_count,
        "users": len(dataset.users),
        "trips": {split.name.lower(): int((trips.split == split).sum()) for split in Split},
        "departures": {
            end: datetime.fromtimestamp(int(time_s), zone).isoformat() for end, time_s in ends.items()
        },
        "trips_with_times": int((trips.durations_s() > 0).sum()),
        "durations": "averages" if dataset.has_times else "speed_limits",
    }
