"""Keeping what was computed from an object beside it, and not in it.

A worker of a cluster may pickle a task's input for its peers while its own task uses it. If the
input changed meanwhile, as it does under `functools.cached_property`, the cluster could hang.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

_Value = TypeVar("_Value")

_kept: WeakKeyDictionary[Any, dict[str, tuple[Hashable, Any]]] = WeakKeyDictionary()
_lock = threading.Lock()


def latest(owner: object, name: str, key: Hashable, compute: Callable[[], _Value]) -> _Value:
    """The result of `compute`, which is kept until the `key` changes or the `owner` is gone.

    The result must not refer to the owner, or neither would ever be freed.
    """
    with _lock:
        found: tuple[Hashable, _Value] | None = _kept.setdefault(owner, {}).get(name)
    if found is None or found[0] != key:
        found = (key, compute())
        with _lock:
            _kept[owner][name] = found
    return found[1]


class aside(Generic[_Value]):
    """A property that is computed once in each process."""

    def __init__(self, method: Callable[[Any], _Value]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, owner: object, kind: type | None = None) -> _Value:
        if owner is None:
            return self  # type: ignore[return-value]
        return latest(owner, self._method.__name__, None, lambda: self._method(owner))
