"""The option that hands a command somebody's own g and h."""

import argparse
import pkgutil
import sys
from typing import Any


def add_costs_option(parser: argparse.ArgumentParser) -> None:
    """Declare --costs."""
    about = (
        "search with your own subclass of nasr_jax.Costs, from a module in this folder or an installed one"
    )
    parser.add_argument("--costs", type=_imported, metavar="MODULE:CLASS", help=about)


def _imported(name: str) -> Any:
    from nasr_jax.search.costs import Costs

    sys.path.append("")
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"{error}. For the class Mine in mine.py, pass mine:Mine") from None
    if not (isinstance(found, type) and issubclass(found, Costs)):
        raise argparse.ArgumentTypeError(f"{name} is not a subclass of nasr_jax.Costs. Pass MODULE:CLASS")
    return found
