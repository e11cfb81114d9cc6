"""The prepared data set, in memory and on disk."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from nasr_jax.datasets.forgotten import Forgotten
from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import StorageError
from nasr_jax.files.atomic import atomic_folder
from nasr_jax.files.stored import StoredFormat, load_arrays, save_arrays
from nasr_jax.moved import with_old_field
from nasr_jax.roads.conditions import Closures, driven_through
from nasr_jax.roads.network import RoadNetwork

DATASET_FORMAT = StoredFormat("data set", "dataset.json", "nasr-jax data set", 3, "nasr prepare")
DATA_FOLDER = Path("data")
"""Where a named data set goes when no folder is given."""

_REPORTS = {"report.json", "report.txt", "report.png"}
_FILES = {"dataset.json", "network.npz", "trips.npz", "offences.npz", "travel_times.npz", *_REPORTS}


@with_old_field("offences")
@dataclass(frozen=True, eq=False)
class Dataset:
    """A road network and the trips driven on it."""

    name: str
    network: RoadNetwork
    trips: Trips
    users: tuple[str, ...]
    timezone: str
    travel_times: TravelTimes
    simulated: bool = False
    illegal_moves: IllegalMoves = field(default_factory=IllegalMoves.none)
    profile: str = ""
    """Whose roads and trips these are: "car", "taxi" or "bicycle". Empty if that was not recorded."""
    forgotten: Forgotten = field(default_factory=Forgotten)

    @property
    def has_times(self) -> bool:
        """Whether `travel_times` come from trips, and not from speed limits."""
        return not np.array_equal(self.travel_times.edge_s, self.network.free_flow_s)

    @cached_property
    def closures(self) -> Closures:
        """Which roads a trip may use. Ends-only roads that the training trips drive through are public."""
        if not self.network.ends_only.any():
            return Closures(self.network, self.timezone)
        train = self.trips.of_split(Split.TRAIN)
        return Closures(self.network, self.timezone, driven_through(self.network, train.offsets, train.edges))

    def fingerprint(self) -> str:
        """A digest of the content, which tells whether a run was trained on this data."""
        digest = hashlib.sha256(json.dumps([self.users, self.timezone, self.network.labels]).encode())
        # Stored runs hold this digest, so an array that version 1 lacks must add nothing while it is unused.
        # The trips' times are in it through `travel_times`.
        trips = replace(self.trips, step_s=None, end_fixes=None, ids=None)
        for arrays in (self.network.arrays(), trips.arrays(), vars(self.travel_times)):
            for array in arrays.values():
                digest.update(np.ascontiguousarray(array).tobytes())
        digest.update("".join(self.forgotten.digests).encode())
        return digest.hexdigest()

    @contextmanager
    def saving(self, folder: Path) -> Iterator[Path]:
        """Write the data set, yielding its temporary folder so that a report can be added."""
        check_replaceable(folder)
        with atomic_folder(folder) as temporary:
            self.network.save(temporary / "network.npz")
            save_arrays(temporary / "trips.npz", self.trips.arrays())
            save_arrays(temporary / "travel_times.npz", vars(self.travel_times))
            if len(self.illegal_moves.rows):
                save_arrays(temporary / "offences.npz", vars(self.illegal_moves))
            facts = {key: getattr(self, key) for key in ("name", "simulated", "timezone", "users", "profile")}
            if self.forgotten.digests:
                facts["forgotten"] = vars(self.forgotten)
            DATASET_FORMAT.write_manifest(temporary, facts)
            yield temporary

    def save(self, folder: Path) -> None:
        """Write the data set, replacing an earlier one."""
        with self.saving(folder):
            pass

    @classmethod
    def load(cls, folder: Path | str) -> Self:
        """Read a prepared data set, or the one inside a run."""
        folder = _inside_if_run(Path(folder).expanduser())
        manifest = DATASET_FORMAT.read_manifest(folder)
        with DATASET_FORMAT.reading(folder / "network.npz"):
            network = RoadNetwork.load(folder / "network.npz")
        with DATASET_FORMAT.reading(folder / "trips.npz"):
            trips = Trips(**load_arrays(folder / "trips.npz"))
            # Compiled loops do not check their indices.
            if len(trips) and not 0 <= trips.edges.min() <= trips.edges.max() < network.edge_count:
                raise ValueError("its trips belong to another network")
        with DATASET_FORMAT.reading(folder / "travel_times.npz"):
            travel_times = TravelTimes(**load_arrays(folder / "travel_times.npz"))
            if len(travel_times.edge_s) != network.edge_count:
                raise ValueError("its times belong to another network")
        with DATASET_FORMAT.reading(path := folder / "offences.npz"):
            illegal_moves = IllegalMoves(**load_arrays(path)) if path.exists() else IllegalMoves.none()
            if any((illegal_moves.rows[name] >= network.edge_count).any() for name in ("before", "edge")):
                raise ValueError("it belongs to another network")
        with DATASET_FORMAT.reading(folder / DATASET_FORMAT.manifest):
            if trips.user.max(initial=-1) >= len(manifest["users"]):
                raise ValueError("it lists too few users")
            forgotten = manifest.get("forgotten", vars(Forgotten()))
            return cls(
                name=manifest["name"],
                network=network,
                trips=trips,
                users=tuple(manifest["users"]),
                timezone=ZoneInfo(manifest["timezone"]).key,
                travel_times=travel_times,
                simulated=manifest["simulated"],
                illegal_moves=illegal_moves,
                profile=manifest.get("profile", ""),
                forgotten=Forgotten(forgotten["salt"], tuple(forgotten["digests"])),
            )


def find_dataset(name_or_folder: Path | str) -> Path:
    """The folder of a data set that is given by its path, its run's path, or its name under `DATA_FOLDER`."""
    folder, named = _inside_if_run(Path(name_or_folder).expanduser()), DATA_FOLDER / name_or_folder
    return named if not DATASET_FORMAT.holds(folder) and DATASET_FORMAT.holds(named) else folder


def _inside_if_run(folder: Path) -> Path:
    return folder / "dataset" if (folder / "run.json").is_file() else folder


def check_replaceable(folder: Path) -> None:
    """Refuse to write a data set over anything but an empty folder or another data set."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise StorageError(f"{folder} is a file. Pass a new folder to --out.")
    own = _FILES if DATASET_FORMAT.holds(folder) else set()
    if others := sorted({entry.name for entry in folder.iterdir()} - own - {".DS_Store"}):
        raise StorageError(
            f"{folder} holds {others[0]}, which is no part of a data set and would be lost. "
            "Move it, or pass another folder to --out."
        )
