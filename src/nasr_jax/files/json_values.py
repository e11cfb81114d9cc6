"""JSON and JSON Lines of any size, as values that fit in memory."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.kinds import head_of
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.text import MAX_DEPTH, text_blocks

LINES_SUFFIXES = (".jsonl", ".ndjson", ".geojsonl", ".geojsons")
MAX_RECORD_BYTES = 64 << 20
PIECE_BYTES = 2 << 20

_FEED_BYTES = 1024
_TWO_LINES = re.compile(r"\x1e?\{[^\r\n]*\}[ \t]*[\r\n]\s*\x1e?\{")
_OPEN_LINE = re.compile(r"\[|\x1e?\{[^\r\n}]*[,{\[]?[ \t]*[\r\n]\s*\"")
# Python writes these, though JSON has no such numbers.
_NOT_A_NUMBER = re.compile(rb"(?:^|(?<=[:,\[]))(\s*)(?:NaN|-?Infinity)(?=\s*[,\]}])")


class Piece(NamedTuple):
    """A line of JSON Lines, or a document. A long document comes as several, each with part of its list."""

    value: Any
    line: int = 0
    """Only in JSON Lines."""
    problem: str = ""
    """Why a line could not be read, with its place."""


def json_pieces(member: Member, options: TableOptions) -> Iterator[Piece]:
    """Stream a file. A broken line of JSON Lines is a piece with a problem; a broken document raises."""
    head = head_of(member)
    if _TWO_LINES.match(head) or (member.suffix in LINES_SUFFIXES and not _OPEN_LINE.match(head)):
        return _lines(member, options)
    return _documents(member, options)


def _too_deep(where: str) -> InputError:
    return InputError(f"{where} is nested over {MAX_DEPTH} deep, the limit for JSON. Export flatter records.")


def _lines(member: Member, options: TableOptions) -> Iterator[Piece]:
    lines = (line for block in text_blocks(member, options) for line in block.splitlines())
    for number, line in enumerate(lines, 1):
        if not (text := line.strip(b"\x1e \t,")):
            continue
        try:
            value = json.loads(text)
        except RecursionError:
            raise _too_deep(f"{member.name}, line {number}") from None
        except ValueError:
            problem = f"{member.name}, line {number} is cut short, or is not JSON. Complete it, or remove it."
            yield Piece(None, number, problem)
            continue
        if text.count(b"{") + text.count(b"[") > MAX_DEPTH and _depth_of(value) > MAX_DEPTH:
            raise _too_deep(f"{member.name}, line {number}")
        yield Piece(value, number)


def _depth_of(value: Any) -> int:
    depth, level = 0, [value]
    while level := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        level = [inner for item in level for inner in (item.values() if isinstance(item, dict) else item)]
    return depth


def _documents(member: Member, options: TableOptions) -> Iterator[Piece]:
    ijson = import_format("ijson", "JSON")
    events = ijson.sendable_list()
    parser = ijson.basic_parse_coro(events, multiple_values=True)
    builder = _Builder(member.name)
    line, text = 1, b""
    try:
        for block in text_blocks(member, options, end=b","):
            if b"NaN" in block or b"Infinity" in block:
                block = _NOT_A_NUMBER.sub(rb"\1null", block)
            for start in range(0, len(block), _FEED_BYTES):
                line += text.count(b"\n")
                text = block[start : start + _FEED_BYTES].replace(b"\x1e", b" ")
                parser.send(text)
                yield from builder.take(events, len(text))
                events.clear()
        parser.close()
    except InputError:
        raise
    except (ijson.JSONError, ValueError, ArithmeticError) as error:
        last = line + text.count(b"\n")
        place = f"line {line}" if last == line else f"lines {line} to {last}"
        raise InputError(
            f"{member.name} is cut short, or is not JSON, in {place}. Export it again."
        ) from error
    yield from builder.take(events, 0)


class _Builder:
    """Builds values from a parser's events. The outermost list of objects is handed over as it fills."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._open: list[Any] = []
        self._key = ""
        self._held_bytes = 0
        self._is_split = False

    def take(self, events: list[tuple[str, Any]], size: int) -> Iterator[Piece]:
        """Yield what these events complete. A piece is valid until the next is asked for."""
        self._held_bytes += size
        if self._held_bytes > MAX_RECORD_BYTES:
            raise InputError(
                f"{self._name} has a record of over {MAX_RECORD_BYTES >> 20} MiB, the limit for JSON. "
                "Export a record for each fix or trip."
            )
        opened = self._open
        for event, value in events:
            if event == "map_key":
                self._key = value
            elif event in ("end_map", "end_array"):
                yield from self._close()
            else:
                starts = event in ("start_map", "start_array")
                if starts:
                    value = {} if event == "start_map" else []
                elif type(value) is Decimal:
                    value = float(value)
                if opened and type(opened[-1]) is dict:
                    opened[-1][self._key] = value
                elif opened:
                    opened[-1].append(value)
                if starts:
                    opened.append(value)
                    if len(opened) > MAX_DEPTH:
                        raise _too_deep(self._name)

    def _close(self) -> Iterator[Piece]:
        closed = self._open.pop()
        if not self._open:
            yield Piece(closed)
            self._held_bytes, self._is_split = 0, False
        elif self._is_split or self._held_bytes > PIECE_BYTES:
            lists = [value for value in self._open if type(value) is list]
            is_item = type(closed) is dict and len(lists) == 1 and lists[0] is self._open[-1]
            # The rest of a split list goes at once, so that all its items have the same keys around them.
            is_rest = self._is_split and type(closed) is list and not lists
            if is_rest or (is_item and self._held_bytes > PIECE_BYTES):
                yield Piece(self._open[0])
                _empty_lists(self._open[0])
                self._held_bytes, self._is_split = 0, is_item


def _empty_lists(value: Any) -> None:
    """Forget the lists of objects that were handed over."""
    if type(value) is dict:
        for inner in value.values():
            _empty_lists(inner)
    elif type(value) is list and any(type(item) is dict for item in value):
        value.clear()
