"""The run folder: a copy of the data set, the settings, the guide and the weights."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from flax import traverse_util
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError, StorageError
from nasr_jax.files.atomic import atomic_folder
from nasr_jax.files.stored import StoredFormat, load_arrays, save_arrays
from nasr_jax.guide.guide import FEATURE_COUNT, FIRST_USER, FittedGuide
from nasr_jax.model.destination import PRIVATE_CARS_RULE
from nasr_jax.model.inputs import END_FEATURES, City, Params
from nasr_jax.model.nasr import Nasr, city_of
from nasr_jax.model.travel_time import Factors
from nasr_jax.runs.settings import BEFORE_VERSION_4, Settings

RUN_FORMAT = StoredFormat("run", "run.json", "nasr-jax run", 5, "nasr train", oldest=2)
RUNS_FOLDER = Path("runs")
WEIGHTS_FILE, GUIDE_FILE, TIMES_FILE = "weights.npz", "guide.npz", "times.npz"
DESTINATIONS_FILE = "destinations.npz"
UPDATED, HELD_OUT, FORGOTTEN = "updated", "held-out trips added", "a driver forgotten"
# An older run opens with the defaults of these, or with `BEFORE_VERSION_4`, and keeps its identity.
_SINCE_VERSION_2 = (
    *("vehicle_share", "snap_to", "heading_tolerance", "driving_side"),
    *("networks", "finish_nats_per_km", "decay_batches"),
    *(*BEFORE_VERSION_4, "destination_trips", "destination_width", "destination_without"),
    *("encoded_steps", "anchors", "position_attention", "exploration"),
)


class Weights(NamedTuple):
    """What training produces."""

    params: Params
    encoded_trips: NDArray[np.float32]
    """The encoding of each of `Run.training_trips`, for inter-trajectory attention."""


@dataclass(frozen=True, eq=False)
class Run:
    """A run folder, finished or not."""

    folder: Path
    dataset: Dataset
    preset: str
    settings: Settings
    seed: int
    fingerprint: str
    finished: bool = False
    borrowed: str | None = None
    """The `identity` of the run whose g this one keeps."""
    changes: tuple[str, ...] = ()
    """What has been done to it since training: `UPDATED`, `HELD_OUT` or `FORGOTTEN`."""

    @classmethod
    def load(cls, folder: Path | str) -> Self:
        """Open a run."""
        folder = Path(folder)
        manifest = RUN_FORMAT.read_manifest(folder)
        with RUN_FORMAT.reading(folder / RUN_FORMAT.manifest):
            try:
                settings = Settings().changed(BEFORE_VERSION_4 | dict(manifest["settings"]))
            except InputError as error:
                raise ValueError(error) from error
            recorded = (manifest["seed"], manifest["fingerprint"], manifest["finished"], manifest["borrowed"])
            run = cls(folder, Dataset.load(folder / "dataset"), manifest["preset"], settings, *recorded)
            run = replace(run, changes=tuple(manifest.get("changes", ())))
        with RUN_FORMAT.reading(folder / "dataset"):
            if run.dataset.fingerprint() != run.fingerprint:
                raise ValueError("it is not the data that the run was trained on")
        return run

    def create(self) -> None:
        """Make the folder, unless it already holds this very run. Refuse to touch anything else."""
        if RUN_FORMAT.holds(self.folder):
            differences = self.differences(Run.load(self.folder))
            if differences:
                raise StorageError(
                    f"{self.folder} holds a different run ({', '.join(differences)}). "
                    "Pass another folder to --out, or delete that one."
                )
        elif self.folder.exists() and (not self.folder.is_dir() or any(self.folder.iterdir())):
            raise StorageError(f"{self.folder} exists and is not a run. Pass a new or empty folder to --out.")
        else:
            with atomic_folder(self.folder) as temporary:
                self.dataset.save(temporary / "dataset")
                RUN_FORMAT.write_manifest(temporary, self._manifest())

    def differences(self, other: "Run") -> list[str]:
        """What would make another run's result differ from this one's."""
        ours, theirs = (
            {"seed": run.seed, "source of g": run.borrowed, "history": run.changes, **run.settings.to_dict()}
            for run in (self, other)
        )
        changed = [
            f"its {name} is {theirs[name]}, not {value}"
            for name, value in ours.items()
            if theirs[name] != value
        ]
        return (["trained on other data"] if other.fingerprint != self.fingerprint else []) + changed[:3]

    def mark_finished(self) -> None:
        """Record that training has ended."""
        RUN_FORMAT.write_manifest(
            self.folder, self._manifest() | {"finished": True, "timed": (self.folder / TIMES_FILE).exists()}
        )

    @property
    def identity(self) -> str:
        """A digest of all that decides the weights."""
        defaults = Settings().changed(BEFORE_VERSION_4).to_dict()
        settings = {
            name: value
            for name, value in self.settings.to_dict().items()
            if name not in _SINCE_VERSION_2 or value != defaults[name]
        }
        decisive = [self.fingerprint, self.seed, self.borrowed, settings, *self.changes]
        return hashlib.sha256(json.dumps(decisive).encode()).hexdigest()[:16]

    @cached_property
    def training_trips(self) -> Trips:
        """The only trips that the model, the guide and the histories ever see."""
        return self.dataset.trips.of_split(Split.TRAIN).in_order()

    @property
    def model(self) -> Nasr:
        """The networks that the settings describe."""
        observable, estimated = self.settings.observable, self.settings.estimated
        features = FEATURE_COUNT if observable.guided else END_FEATURES if estimated.anchors else 0
        return Nasr(observable, estimated, len(self.dataset.users), features)

    @cached_property
    def city(self) -> City:
        """The networks' view of the roads."""
        return city_of(self.dataset.network, self.settings.estimated, self.training_trips.edges)

    @property
    def vehicle_share(self) -> float:
        """The share of examples that are a vehicle's queries. Networks without features cannot tell them."""
        return self.settings.examples.vehicle_share if self.model.feature_count else 0.0

    def save_weights(self, weights: Weights) -> None:
        """Replace the weights that the router uses."""
        flat = traverse_util.flatten_dict(weights.params, sep="/")
        save_arrays(self.folder / WEIGHTS_FILE, flat | {"encoded_trips": weights.encoded_trips})

    def load_weights(self) -> Weights:
        """The best weights so far."""
        path = self.folder / WEIGHTS_FILE
        if not self.finished and not path.exists():
            raise StorageError(
                f"{self.folder} has no weights yet. Repeat its `nasr train` command to resume it."
            )
        with RUN_FORMAT.reading(path):
            arrays = load_arrays(path)
            expected = {
                "encoded_trips": (len(self.training_trips), self.settings.observable.state_size),
                "observable/embeddings/locations": (
                    self.dataset.network.node_count,
                    self.settings.observable.location_size,
                ),
            }
            if any(arrays[name].shape != shape for name, shape in expected.items()):
                raise ValueError("it belongs to another run")
            encoded_trips = arrays.pop("encoded_trips")
            return Weights(traverse_util.unflatten_dict(arrays, sep="/"), encoded_trips)

    def load_guide(self) -> FittedGuide:
        """The guide of a run whose settings have one."""
        with RUN_FORMAT.reading(self.folder / GUIDE_FILE):
            guide, network = FittedGuide.load(self.folder / GUIDE_FILE), self.dataset.network
            found = (len(guide.costs.edge_m), len(guide.costs.tastes) - FIRST_USER)
            if found != (network.edge_count, len(self.dataset.users)):
                raise ValueError("it belongs to another run")
            return guide

    def save_times(self, times: Params) -> None:
        """Store the model of travel time."""
        save_arrays(self.folder / TIMES_FILE, traverse_util.flatten_dict(times, sep="/"))

    def load_times(self) -> tuple[Factors, Params] | None:
        """The model of travel time, if the run has one."""
        path = self.folder / TIMES_FILE
        if not (path.exists() or RUN_FORMAT.read_manifest(self.folder).get("timed")):
            return None
        with RUN_FORMAT.reading(path):
            times = traverse_util.unflatten_dict(load_arrays(path), sep="/")
            roads = Factors(self.dataset.network, len(self.dataset.users))
            if len(times["factors"]["logs"]) != len(roads.priors_s):
                raise ValueError("it belongs to another run")
            return roads, times

    def save_destinations(self, weights: Params) -> None:
        """Store the network that predicts destinations, and the counting rule."""
        save_arrays(self.folder / DESTINATIONS_FILE, traverse_util.flatten_dict(weights, sep="/"))

    def load_destinations(self) -> Params:
        """The "network" if the run has one, the "rule", and each one's factor on probabilities, "honesty"."""
        if not self.settings.destination.destination_passes:
            return {"rule": PRIVATE_CARS_RULE, "honesty": np.ones(2)}
        with RUN_FORMAT.reading(path := self.folder / DESTINATIONS_FILE):
            weights: Params = traverse_util.unflatten_dict(load_arrays(path), sep="/")
            if weights["rule"].shape != PRIVATE_CARS_RULE.shape:
                raise ValueError("it belongs to another run")
            return weights

    def _manifest(self) -> dict[str, Any]:
        names = ("preset", "seed", "fingerprint", "finished", "borrowed", "changes")
        return {name: getattr(self, name) for name in names} | {"settings": self.settings.to_dict()}


def newest_run() -> Path:
    """The run under `RUNS_FOLDER` whose weights were written last."""
    weights = [path for path in RUNS_FOLDER.glob(f"*/{WEIGHTS_FILE}") if RUN_FORMAT.holds(path.parent)]
    if not weights:
        raise StorageError(
            f"There is no trained run under {RUNS_FOLDER}/. Pass --run, or make one with `make demo`."
        )
    return max(weights, key=lambda path: path.stat().st_mtime).parent
