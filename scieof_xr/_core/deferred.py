"""A value that is worked out when it is first needed."""

from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """The result of `make`, which is called once and then let go with all that it holds."""

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make: Callable[[], Value] | None = make

    def value(self) -> Value:
        """The result. Ask for it before a dask task holds this object, which must not change."""
        if (make := self._make) is not None:
            self._value, self._make = make(), None
        return self._value
