"""No option of any program drops an earlier value without a word."""

import argparse
import importlib
import inspect
from pathlib import Path

import pytest

from nasr_jax.cli import main

ROOT = Path(__file__).parents[2]
SCRIPTS = [
    f"{folder}.{path.stem}"
    for folder in ("experiments", "benchmarks")
    for path in sorted((ROOT / folder).glob("*.py"))
    if "parse_args(" in path.read_text("utf-8")
]
CANDIDATES = [
    ("1", "2"),
    ("1,2,3,4", "1,2,3,5"),
    ("a=1", "b=2"),
    ("nasr_jax:GuideCosts", "nasr_jax:NetworkCosts"),
]


class ParsingError(BaseException):
    """Carries a program's parser out of its `main`."""


def parser_of(module, monkeypatch):
    def hand_over(parser, *_):
        raise ParsingError(parser)

    start = importlib.import_module(module).main
    with monkeypatch.context() as patch:
        patch.setattr(argparse.ArgumentParser, "parse_args", hand_over)
        with pytest.raises(ParsingError) as caught:
            start(*[[]] * len(inspect.signature(start).parameters))
    return caught.value.args[0]


def options_of(parser):
    """Every option that takes a value, with its parser, in which nothing is required any more."""
    for group in parser._mutually_exclusive_groups:
        group.required = False
    for action in parser._actions:
        action.required = False
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from options_of(command)
        elif action.option_strings and action.nargs != 0:
            yield parser, action


def parsed(parser, action, *values):
    """The option's value after it was given once with each of `values`, or None if that is refused."""
    words = [word for value in values for word in (action.option_strings[0], value)]
    try:
        return getattr(parser.parse_args(words), action.dest)
    except SystemExit:
        return None


@pytest.mark.parametrize("module", ["nasr_jax.cli", *SCRIPTS])
def test_an_option_that_is_given_twice_keeps_both_values_or_is_refused(module, monkeypatch, capsys):
    program = parser_of(module, monkeypatch)
    options = list(options_of(program))
    assert options or [action for action in program._actions if not action.option_strings]
    for parser, action in options:
        name = f"{parser.prog} {action.option_strings[0]}"
        candidates = [[str(choice) for choice in action.choices][:2]] if action.choices else CANDIDATES
        values = next(pair for pair in candidates if parsed(parser, action, pair[0]) is not None)
        first, second = (parsed(parser, action, value) for value in values)
        capsys.readouterr()
        if (both := parsed(parser, action, *values)) is None:
            assert "was given twice" in capsys.readouterr().err, name
            assert parsed(parser, action, values[0], values[0]) == first, name
        else:
            assert both == first + second, name


@pytest.mark.parametrize(
    "words",
    [
        "train demo --out a --ou=b",
        "train demo --out a --seed 0 --seed 1",
        "search --query 1 2 --query 3 4",
        "serve run --token secret1 --token secret2",
    ],
)
def test_a_second_value_is_a_mistake_of_one_line(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert "was given twice" in line
    assert "secret" not in line


@pytest.mark.parametrize("words", ["--set a=1 b=2 a=3 b=2", "--set a=1 b=2 --set a=3 --set b=2"])
def test_a_setting_that_replaces_an_earlier_one_says_so(words, monkeypatch, capsys):
    arguments = parser_of("nasr_jax.cli", monkeypatch).parse_args(["serve", "run", *words.split()])
    assert dict(arguments.set) == {"a": "3", "b": "2"}
    assert capsys.readouterr().err == "warning: --set a=3 replaces the earlier a=1.\n"
