"""XML of any size, as a stream of elements."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from nasr_jax.errors import InputError
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.text import MAX_DEPTH, xml_blocks

_FEED_BYTES = 1 << 16


class Element(NamedTuple):
    """An element that has just ended, after all those inside it."""

    path: str
    """From the root and without namespaces, as in /gpx/trk/name."""
    attributes: dict[str, str]
    text: str
    """What follows its last child, or all of its text if it has none."""
    line: int


def xml_elements(member: Member, options: TableOptions) -> Iterator[Element]:
    """Stream a file's elements in the order in which they end."""
    parser = expat.ParserCreate()
    opened: list[tuple[str, dict[str, str]]] = [("", {})]
    texts: list[str] = []
    ended: list[Element] = []

    def where() -> str:
        return f"{member.name}, line {parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(opened) > MAX_DEPTH:
            raise InputError(f"{where()} is nested over {MAX_DEPTH} deep. Export it again.")
        opened.append((f"{opened[-1][0]}/{tag.rpartition(':')[2]}", attributes))
        texts.clear()

    def end(_: str) -> None:
        ended.append(Element(*opened.pop(), "".join(texts).strip(), parser.CurrentLineNumber))
        texts.clear()

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{where()} declares an XML entity, which tracks have no use for. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = texts.append, refuse_entity
    parser.buffer_text = True
    try:
        for block in xml_blocks(member, options):
            for at in range(0, len(block), _FEED_BYTES):
                parser.Parse(block[at : at + _FEED_BYTES])
                yield from ended
                ended.clear()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise InputError(f"{where()} is cut short, or is not XML ({reason}). Export it again.") from error
    yield from ended
