"""Say what a run or a data set holds."""

import argparse
import json
from pathlib import Path

_LABELS = {"settings": "changed settings", "changes": "changes since training"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "folder",
        type=Path,
        metavar="RUN_OR_DATASET",
        help="a folder made by `nasr train` or `nasr prepare`, or a data set's name",
    )
    parser.add_argument("--format", choices=("text", "json"), default="text", help="default: text")


def run(arguments: argparse.Namespace) -> int:
    """Print the summary."""
    from nasr_jax.runs.summary import summarise

    summary = summarise(arguments.folder.expanduser())
    if arguments.format == "json":
        print(json.dumps(summary))
    else:
        for name, value in summary.items():
            print(f"{_LABELS.get(name, name.replace('_', ' ')):<24}{_text(value)}")
    return 0


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_text(part)}" for name, part in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.7g}"
    return "not recorded" if value is None else str(value).replace("speed_limits", "speed limits")
