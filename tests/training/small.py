"""Settings that train in seconds. Tests that share them share compiled code too."""

import json

SMALL = {
    "guide_folds": 2,
    "cost_steps": 40,
    "pricing_passes": 2,
    "subtrips": 1,
    "width": 32,
    "state_size": 16,
    "location_size": 8,
    "attention_window": 6,
    "length_buckets": 1,
    "batch_steps": 1024,
    "least_batches": 1,
    "learning_rate": 0.01,
    "epochs": 3,
    "pretrain_epochs": 1,
    "patience": 3,
    "destination_passes": 4,
    "destination_width": 16,
}
SET_SMALL = ["--set", *(f"{name}={value}" for name, value in SMALL.items())]


def arguments(dataset, run):
    """Those of `nasr` that train with these settings."""
    return ["train", str(dataset), "--out", str(run), *SET_SMALL]


def metrics_of(run):
    return [json.loads(line) for line in (run / "metrics.jsonl").read_text().splitlines()]
