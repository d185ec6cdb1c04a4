"""Cutting (time, space...) arrays into blocks of a useful size, whatever their own chunks."""

import itertools
import math
from typing import Literal, TypeAlias

import numpy as np

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Whole: TypeAlias = Literal["time", "space"] | None

_IN_MEMORY = 2**20  # entries in a block: near the size of the processor's cache
_SMALL = 2**19  # below this, a task's overhead outweighs its work
_LARGE = 2**24


def split(size: int, most: int) -> tuple[int, ...]:
    """The sizes of the fewest even parts that have at most `most` each."""
    count = -(-size // max(1, most))
    return tuple(size // count + (i < size % count) for i in range(count))


def windows(sizes: tuple[int, ...]) -> list[slice]:
    """The slice of each chunk along an axis."""
    return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(sizes)])))


def merged(sizes: tuple[int, ...], most: float) -> list[list[int]]:
    """The indices of consecutive chunks, in groups of at most that total size, or alone."""
    groups: list[list[int]] = []
    filled = math.inf
    for i, size in enumerate(sizes):
        if filled + size > most or not groups:
            groups.append([])
            filled = 0
        groups[-1].append(i)
        filled += size
    return groups


def _capped(chunks: Chunks, most: int, axes: range) -> Chunks:
    """Split along these axes, outermost first, until no block has more than `most` entries."""
    result = list(chunks)
    for axis in axes:
        others = math.prod(max(sizes) for i, sizes in enumerate(result) if i != axis)
        result[axis] = tuple(itertools.chain(*(split(n, most // others) for n in result[axis])))
    return tuple(result)


def plan(
    shape: tuple[int, ...], own: Chunks | None, whole: Whole, used: float = 1.0, deep: bool = False
) -> Chunks:
    """Chunks to read by, where that share of the sites is `used`.

    `own` are the dask array's, and `whole` names a side not to be split. `deep` blocks have
    more of the other side, which pays for adding up a large Gram matrix.
    """
    chunks, depth = list(own or ((size,) for size in shape)), 2048 if deep else 256
    if whole == "space":
        chunks[1:] = [(size,) for size in shape[1:]]
        most = _LARGE if own else max(_IN_MEMORY, depth * math.prod(shape[1:]))
        return _capped(tuple(chunks), min(most, _LARGE), range(1))
    if whole == "time":
        chunks[0] = shape[:1]
    elif own is None or max(chunks[0]) * math.prod(map(max, chunks[1:])) > _LARGE:
        chunks[0] = tuple(itertools.chain(*(split(n, 512) for n in chunks[0])))
    if own is None:
        most = min(int(max(_IN_MEMORY, depth * max(chunks[0])) / max(used, 1e-9)), _LARGE)
        return _capped(tuple(chunks), most, range(1, len(shape)))
    for axis in range(len(shape) - 1, 0, -1):
        others = math.prod(max(sizes) for i, sizes in enumerate(chunks) if i != axis)
        groups = merged(chunks[axis], _SMALL / others)
        chunks[axis] = tuple(int(np.sum([chunks[axis][i] for i in group])) for group in groups)
    return _capped(tuple(chunks), _LARGE, range(1, len(shape)))
