"""From the package's dataclasses to the stored tree and back, by the schema."""

import dataclasses
from collections.abc import Callable
from typing import Any

from scieof_xr._core.deferred import Deferred
from scieof_xr._storage import schema
from scieof_xr._storage.tree import Node


class UnknownNameError(Exception):
    """A stored tree has a record or a field that the schema lacks, or the reverse."""


def _each(convert: Callable[[Any], Any], value: Any) -> Any:
    """A container with its items converted; anything else as it is."""
    if isinstance(value, dict):
        return {key: convert(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return (tuple if isinstance(value, tuple) else list)(map(convert, value))
    return value


def to_tree(value: Any) -> Any:
    """`value` with a node in place of each dataclass."""
    if isinstance(value, Deferred):
        return to_tree(value.value())
    if not dataclasses.is_dataclass(value):
        return _each(to_tree, value)
    record = next((record for record in schema.RECORDS if record.cls is type(value)), None)
    attributes = {field.name for field in dataclasses.fields(value)}
    if record is None or attributes != set(record.stored_names):
        # Saving the rest would lose part of the model without a word.
        missing = sorted(attributes ^ set(record.stored_names if record else ()))
        raise TypeError(f"_storage/schema.py and {type(value).__name__} differ in {missing}.")
    names = record.stored_names.items()
    return Node(record.kind, {stored: to_tree(getattr(value, own)) for own, stored in names})


def from_tree(value: Any) -> Any:
    """`value`, in the current format, with a dataclass in place of each node."""
    if not isinstance(value, Node):
        return _each(from_tree, value)
    record = next((record for record in schema.RECORDS if record.kind == value.kind), None)
    if record is None:
        raise UnknownNameError(f"it has the unknown record {value.kind!r}")
    attributes = {stored: own for own, stored in record.stored_names.items()}
    if unknown := sorted(set(value.fields) - set(attributes)):
        raise UnknownNameError(f"its {value.kind!r} has the unknown fields {unknown}")
    required = [
        record.stored_names[field.name]
        for field in dataclasses.fields(record.cls)
        if field.default is field.default_factory is dataclasses.MISSING
    ]
    if missing := [name for name in required if name not in value.fields]:
        raise UnknownNameError(f"its {value.kind!r} lacks the fields {missing}")
    return record.cls(**{attributes[name]: from_tree(part) for name, part in value.fields.items()})
