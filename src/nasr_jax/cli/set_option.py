"""The `--set key=value ...` option."""

import argparse

from nasr_jax.cli.parser import ExtendPairs

SEARCH_SETTINGS = (
    "change a search setting, such as networks=false or snap_radius_m=200; see `nasr train --list-settings`"
)


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form key=value")
    return name.strip(), value


def add_set_option(parser: argparse.ArgumentParser, about: str) -> None:
    """Collect pairs of name and value in `set`."""
    parser.add_argument(
        "--set", action=ExtendPairs, nargs="+", default=[], type=_pair, metavar="KEY=VALUE", help=about
    )
