"""The stored tree: a model as a file holds it, which knows no class of the package."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(eq=False)
class Node:
    """One record, under its stored names.

    The values of `fields` are further nodes, tuples, lists, dicts, arrays, frames and scalars.
    Migrations change nodes in place.
    """

    kind: str
    fields: dict[str, Any]


def nodes(value: Any, kind: str | None = None) -> Iterator[Node]:
    """Every node in `value`, or those of one kind, each before the nodes that it holds."""
    if isinstance(value, Node):
        if kind in (None, value.kind):
            yield value
        value = value.fields
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, tuple | list):
        for item in value:
            yield from nodes(item, kind)
