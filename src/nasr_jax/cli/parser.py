"""An argument parser whose errors are one line, and which drops no value that the user gave."""

import argparse
import re
import sys
from typing import Any, NoReturn

MISTAKE = 2
"""The exit status after a user's mistake."""

_GIVEN = "_given"


class _StoreOnce(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        arguments: argparse.Namespace,
        value: Any,
        flag: str | None = None,
    ) -> None:
        # The message leaves the values out, since one may be a token or a driver's name.
        if vars(arguments).setdefault(_GIVEN, {}).setdefault(self.dest, value) != value:
            parser.error(f"{flag} was given twice, with different values. Give it once")
        setattr(arguments, self.dest, value)


class ExtendPairs(argparse.Action):
    """Collects (key, value) pairs. Scripts append to a list of settings, so a key's last value holds."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        arguments: argparse.Namespace,
        pairs: Any,
        flag: str | None = None,
    ) -> None:
        """Add the pairs, and warn of each one that replaces another."""
        kept = dict(getattr(arguments, self.dest))
        for key, value in pairs:
            if kept.get(key, value) != value:
                print(
                    f"warning: {flag} {key}={value} replaces the earlier {key}={kept[key]}.", file=sys.stderr
                )
            kept[key] = value
        setattr(arguments, self.dest, list(kept.items()))


class Parser(argparse.ArgumentParser):
    """An option refuses a second, different value, unless its action collects them."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for action in (None, "store"):
            self.register("action", action, _StoreOnce)
        # argparse would take a place such as -33.9,151.2 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        """Exit with one line."""
        self.exit(MISTAKE, f"error: {message}. See `{self.prog} --help`.\n")
