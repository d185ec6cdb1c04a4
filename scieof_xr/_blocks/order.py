"""Steering the order in which dask takes up tasks, without making one wait for another.

Left alone, dask jumps about among tasks that share inputs with their neighbours, and holds each
shared input until both have run, so memory grows with the record. Its local scheduler has no
priorities, but starts with the task that has the most paths to its ancestors. A ladder of empty
tasks, whose paths double at each rung, gives each task a count that outweighs its real one.
"""

from typing import Any

_IDLE_RUNGS = 24  # a task's real ancestors have far fewer than 2**24 paths


def _nothing(*_: object) -> None:
    return None


def turns(count: int, name: str) -> tuple[dict[Any, Any], list[Any]]:
    """A graph of empty tasks, and `count` of its keys. Tasks that depend on them run in order."""
    graph: dict[Any, Any] = {}
    below: list[Any] = []
    for level in range(_IDLE_RUNGS + count.bit_length()):
        rung = [(f"rung-{name}", level, side) for side in (0, 1)]
        graph |= dict.fromkeys(rung, (_nothing, *below))
        below = rung
    keys = [(f"turn-{name}", i) for i in range(count)]
    for key, left in zip(keys, range(count, 0, -1), strict=True):
        bits = [bit for bit in range(left.bit_length()) if left >> bit & 1]
        graph[key] = (_nothing, *((f"rung-{name}", _IDLE_RUNGS + bit, 0) for bit in bits))
    return graph, keys
