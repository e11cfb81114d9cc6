"""Every setting of a run, and the presets."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Self

from nasr_jax.errors import InputError
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.model.settings import DestinationSettings, EstimatedSettings, ObservableSettings
from nasr_jax.setting import parse_setting, setting


@dataclass(frozen=True)
class ExampleSettings:
    """How trips become training examples."""

    max_steps: int = setting(128, "A longer trip is cut into pieces of this many edges.", low=2, high=1024)
    subtrips: int = setting(4, "The most random parts of each trip that are added as examples.")
    subtrips_until: int = setting(
        5000, "Those parts are added only while there are fewer examples than this."
    )
    anonymous_share: float = setting(0.03, "The share of examples that are shown without a driver.", high=1)
    validation_trips: int = setting(3000, "The most validation trips that are used.", low=1)
    vehicle_share: float = setting(
        0.5, "With a guide or anchors, the share of examples asked from a road or en route.", high=1
    )


@dataclass(frozen=True)
class TrainingSettings:
    """The optimisation."""

    epochs: int = setting(1, "The most passes over the examples, pre-training included.", low=1)
    pretrain_epochs: int = setting(0, "The first passes train g alone. The last pass always trains h.")
    value_every: int = setting(1, "After pre-training, h learns from one batch in this many.", low=1)
    patience: int = setting(1, "Stop after this many passes without a better validation loss.", low=1)
    batch_steps: int = setting(2048, "Steps in a batch, padding included, over all devices.", low=1)
    least_batches: int = setting(
        300, "Batches are made smaller where an epoch would have fewer than this.", low=1
    )
    length_buckets: int = setting(3, "The most shapes of batch. A short training compiles fewer.", low=1)
    learning_rate: float = setting(3e-3, "AdamW's peak rate. It warms up, then falls along a cosine.")
    embedding_rate: float = setting(0.2, "The embeddings' learning rate, as a multiple of learning_rate.")
    weight_decay: float = setting(0.05, "AdamW's decay.")
    averaging: float = setting(
        0.1, "Weights are a moving average over about this share of the steps.", high=1
    )
    user_dropout: float = setting(0.1, "The chance that training hides the user's embedding.", high=1)
    decay_batches: int = setting(
        0, "If an epoch has more batches than this, the decay shrinks in proportion. With 0 it never does."
    )


@dataclass(frozen=True)
class SearchSettings:
    """A*. These can also be changed when a run is loaded."""

    expansion_budget: int = setting(
        2000, "After this many expansions a route is finished by shortest path.", low=1
    )
    heuristic_weight: float = setting(1.0, "f = g + this * h.")
    regret_weight: float = setting(
        20.0, "A* adds this * the expected F1 that a turn gives up. With 0 it finds the likeliest route."
    )
    look_ahead: bool = setting(
        True, "Score the guide's likely next steps in the same call. Routes stay the same."
    )
    snap_radius_m: float = setting(500.0, "A coordinate must lie this near a junction or a road.")
    snap_to: str = setting(
        "road", "A coordinate is a point on a road, or the nearest junction.", choices=("road", "junction")
    )
    heading_tolerance: float = setting(
        45.0, "A road may differ from a heading by this many degrees.", high=180
    )
    driving_side: str = setting("right", "The side on which the curb is.", choices=("right", "left"))
    networks: bool = setting(
        True, "Use the neural networks. Without them the route is the guide's, and has no probability."
    )
    finish_nats_per_km: float = setting(
        0.0,
        "When A* gives up, complete the partial route with the least g plus this times the kilometres "
        "left. With 0, complete the last one that it expanded.",
    )
    smooth_times: bool = setting(True, "Let travel times change gradually between one hour and the next.")


@dataclass(frozen=True)
class Settings:
    """Groups of settings, whose names are unique across the groups."""

    guide: GuideSettings = field(default_factory=GuideSettings)
    observable: ObservableSettings = field(default_factory=ObservableSettings)
    estimated: EstimatedSettings = field(default_factory=EstimatedSettings)
    examples: ExampleSettings = field(default_factory=ExampleSettings)
    training: TrainingSettings = field(default_factory=TrainingSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    destination: DestinationSettings = field(default_factory=DestinationSettings)

    def declared(self) -> Iterator[tuple[str, Field[Any]]]:
        """Each setting's group and declaration."""
        for group in fields(self):
            for declared in fields(getattr(self, group.name)):
                yield group.name, declared

    def to_dict(self) -> dict[str, Any]:
        """Every setting by name."""
        return {
            declared.name: getattr(getattr(self, group), declared.name) for group, declared in self.declared()
        }

    def changed(self, values: Mapping[str, object]) -> Self:
        """These settings with some replaced, after checking the names and values."""
        known = {declared.name: (group, declared) for group, declared in self.declared()}
        groups = {group.name: getattr(self, group.name) for group in fields(self)}
        for name, value in values.items():
            if name not in known:
                guess = "".join(
                    f"Did you mean {close}? " for close in difflib.get_close_matches(name, known, 1)
                )
                raise InputError(
                    f"There is no setting {name!r}. {guess}`nasr train --list-settings` lists them."
                )
            group, declared = known[name]
            groups[group] = replace(groups[group], **{name: parse_setting(declared, value)})
        return replace(self, **groups)


PRESETS: dict[str, dict[str, object]] = {
    "default": {},
    "paper": {
        "guided": False,
        "anchors": 64,
        "exploration": 0.1,
        "encoded_steps": 16,
        "discount": 1,
        "subtrips": 0,
        "vehicle_share": 0.25,
        "epochs": 4,
        "pretrain_epochs": 3,
        "patience": 2,
        "least_batches": 150,
        "learning_rate": 0.006,
        "embedding_rate": 2,
        "weight_decay": 0.2,
        "decay_batches": 200,
        "averaging": 0,
        "heuristic_weight": 0.4,
        "finish_nats_per_km": 2,
    },
}

_PAPER_OF_VERSION_4: dict[str, object] = {
    "guided": False,
    "score_by_gru": True,
    "state_size": 64,
    "location_size": 32,
    "history": "latest",
    "location_dropout": 0.15,
    "discount": 1,
    "subtrips": 0,
    "epochs": 5,
    "pretrain_epochs": 2,
    "patience": 2,
    "least_batches": 150,
    "embedding_rate": 10,
    "weight_decay": 0.5,
    "decay_batches": 200,
    "averaging": 0,
    "heuristic_weight": 0.4,
    "finish_nats_per_km": 2,
}

BEFORE_VERSION_4: dict[str, object] = {"smooth_times": False, "destination_passes": 0}
"""An older run opens with these, and so gives the times that it gave."""

# What the presets were when run version 2 was released, where that differs from today's defaults.
_RELEASED_DEFAULT: dict[str, object] = {
    "guide_folds": 5,
    "lattice_stretch": 1.15,
    "lattice_margin_m": 400,
    "lattice_edges": 400,
    "similar_trips": 400,
    "pricing_passes": 6,
    "subtrips_until": 30_000,
    "epochs": 2,
    "pretrain_epochs": 1,
    "patience": 3,
}
_RELEASED_PAPER: dict[str, object] = {
    "guided": False,
    "score_by_gru": True,
    "state_size": 64,
    "location_size": 64,
    "attention_window": 128,
    "history": "latest",
    "location_dropout": 0,
    "graph_layers": 2,
    "value_trains_locations": True,
    "subtrips": 0,
    "embedding_rate": 1,
    "epochs": 10,
    "pretrain_epochs": 2,
    "averaging": 0,
}


def released_settings(preset: str, overrides: Mapping[str, object] | None = None) -> list[Settings]:
    """What `preset_settings` gave in earlier releases, so that a run's first command still resumes it."""
    second, fourth = (_RELEASED_PAPER, _PAPER_OF_VERSION_4) if preset == "paper" else ({}, {})
    presets = (fourth, BEFORE_VERSION_4 | fourth, BEFORE_VERSION_4 | _RELEASED_DEFAULT | second)
    return [Settings().changed({**then, **(overrides or {})}) for then in presets]


def preset_settings(preset: str, overrides: Mapping[str, object] | None = None) -> Settings:
    """A preset, with some settings changed."""
    if preset not in PRESETS:
        raise InputError(f"There is no preset {preset!r}. Choose {' or '.join(PRESETS)}.")
    return Settings().changed(PRESETS[preset]).changed(overrides or {})
