"""Rules about sequences of edges, as variants of edges and bans on pairs.

A variant of an edge is the same road with bans or hours of its own. It stands for what a vehicle has just
driven, as a state does in Aho and Corasick's string matching. To ban a, b, c, the edge a may turn only onto a
variant of b, which nothing else may enter and which may not turn onto c. Where a sequence is closed only at
some hours, it ends in a variant that is closed then.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from nasr_jax.roads.access import CLOSED, OPEN, Access
from nasr_jax.roads.readers.draft import Ban, Edge

EdgeSequence: TypeAlias = tuple[int, ...]
"""Consecutive edges, by their positions."""


class _State(NamedTuple):
    """An edge, or a variant of it."""

    driven: EdgeSequence
    """The longest end of the route so far with which some rule starts, or else just the edge."""
    access: Access


def variants_and_bans(
    edges: list[Edge], rules: Mapping[EdgeSequence, Access]
) -> tuple[list[Edge], list[Ban]]:
    """The variants and bans under which a route is legal just when the rules allow it."""
    originals = [_State((position,), edge.access) for position, edge in enumerate(edges)]
    moves = _moves(edges, originals, rules)
    built = dict(zip(originals, edges, strict=True))
    keys = Counter((edge.u, edge.v) for edge in edges)
    for state in sorted(moves.keys() - built.keys()):
        edge = edges[state.driven[-1]]
        built[state] = edge._replace(key=keys[edge.u, edge.v], variant_of=edge.key, access=state.access)
        keys[edge.u, edge.v] += 1

    leaving = defaultdict(list)
    for state, edge in built.items():
        leaving[edge.u].append((state, edge))
    bans = [
        Ban(entry.u, entry.v, onward.v, entry.key, onward.key)
        for state, entry in built.items()
        for target, onward in leaving[entry.v]
        if (target not in moves[state] if state in moves else onward.is_variant)
    ]
    return [edge for edge in built.values() if edge.is_variant], bans


def _moves(
    edges: list[Edge], originals: list[_State], rules: Mapping[EdgeSequence, Access]
) -> dict[_State, set[_State]]:
    """What may follow each variant, and each edge with which a rule starts."""
    leaving = defaultdict(list)
    for position, edge in enumerate(edges):
        leaving[edge.u].append(position)
    begun = {path[:size] for path in rules for size in range(2, len(path))}
    moves: dict[_State, set[_State]] = {}
    waiting = [originals[path[0]] for path in rules]
    while waiting:
        state = waiting.pop()
        if state in moves:
            continue
        moves[state] = set()
        for onward in leaving[edges[state.driven[-1]].v]:
            ends = [(*state.driven[start:], onward) for start in range(len(state.driven))]
            access = edges[onward].access
            for end in ends:
                access &= rules.get(end, OPEN)
            if access != CLOSED:
                target = _State(next((end for end in ends if end in begun), (onward,)), access)
                moves[state].add(target)
                if target != originals[onward]:
                    waiting.append(target)
    return moves
