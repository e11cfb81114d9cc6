"""The flags of every command that reads a road network."""

import argparse
from dataclasses import fields

from nasr_jax.roads.settings import NetworkSettings


def add_network_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each setting."""
    group = parser.add_argument_group(
        "reading roads from a table or a GIS layer",
        "Columns with usual names are found without a flag. Name a column 'none' to ignore it.",
    )
    for declared in fields(NetworkSettings):
        flag, about = f"--{declared.name.replace('_', '-')}", declared.metadata["about"]
        if declared.default is False:
            group.add_argument(flag, action="store_true", help=about)
            continue
        choices = declared.metadata["choices"] or None
        group.add_argument(
            flag,
            default=declared.default,
            choices=choices,
            metavar=None if choices else declared.name.rpartition("_")[2].upper(),
            help=about + (f" (default: {declared.default})" if declared.default else ""),
        )


def network_options(arguments: argparse.Namespace) -> NetworkSettings:
    """What the user passed to those flags."""
    return NetworkSettings(
        **{field.name: getattr(arguments, field.name) for field in fields(NetworkSettings)}
    )
