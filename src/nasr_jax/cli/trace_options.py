"""The flags of every command that reads, cuts and matches traces."""

import argparse
from dataclasses import fields
from typing import Any

from nasr_jax.cli.table_options import add_table_options
from nasr_jax.traces.settings import FORMATS, WHOLE_TRIPS, CutSettings, MatchSettings, ReadSettings

_SETTINGS: dict[str, Any] = {"reading": ReadSettings, "cutting": CutSettings, "matching": MatchSettings}
_HEADINGS = {
    "reading": ("reading GPS files", "A fix is one GPS position with its time."),
    "cutting": ("cutting traces into trips", None),
    "matching": ("matching trips to roads", None),
}


def add_trace_options(
    parser: argparse.ArgumentParser, cutting: CutSettings, *, without: tuple[str, ...] = ()
) -> None:
    """Add a flag for each setting, with these defaults for the cutting."""
    for title, kind in _SETTINGS.items():
        group = parser.add_argument_group(*_HEADINGS[title])
        defaults = cutting if kind is CutSettings else kind()
        for declared in fields(kind):
            if declared.name not in without:
                _add_setting(group, declared, getattr(defaults, declared.name))


def add_matching_options(parser: argparse.ArgumentParser) -> None:
    """Those of a command that matches whole trips, and whose --format is that of its output."""
    parser.add_argument(
        "--traces",
        required=True,
        metavar="PATH",
        nargs="+",
        action="extend",
        help="GPS files, folders, globs or archives",
    )
    parser.add_argument(
        "--trace-format",
        dest="format",
        choices=("auto", *FORMATS),
        default="auto",
        help="the format of the GPS files (default: detected)",
    )
    add_table_options(parser)
    add_trace_options(parser, WHOLE_TRIPS, without=("format", "spur_m", "min_nodes"))


def trace_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user passed, as `reading`, `cutting` and `matching`."""
    given = vars(arguments)
    return {
        title: kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})
        for title, kind in _SETTINGS.items()
    }


def _add_setting(group: Any, declared: Any, default: object) -> None:
    if isinstance(default, bool):
        options: dict[str, Any] = {"action": "store_true"}
    elif declared.metadata["choices"]:
        options = {"choices": declared.metadata["choices"]}
    else:
        options = {"metavar": "NAME" if isinstance(default, str) else "N"}
    about = declared.metadata["about"] + (f" (default: {default})" if default else "")
    group.add_argument(f"--{declared.name.replace('_', '-')}", default=default, help=about, **options)
