"""Which modes stand apart from their neighbours, by the rule of North et al. (1982)."""

import itertools

import numpy as np

from scieof_xr._results import modes
from scieof_xr._state import State


def _named(numbers: list[int]) -> str:
    if len(numbers) == 1:
        return f"mode {numbers[0]}"
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"modes {numbers[0]} to {numbers[-1]}"
    return f"modes {', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"


def summary_lines(state: State) -> list[tuple[str, str]]:
    """A line on the modes whose shares differ by more than their two errors, as on the scree plot.

    The mode after the last is unknown, but has no more than the share that the modes leave.
    Rotated modes are not ordered by the variance that they could hold, and get no line.
    """
    if state.rotated:
        return []
    shares, errors = modes.squares(state) / state.total, modes.north_error(state)
    shares, errors = np.append(shares, max(1 - shares.sum(), 0)), np.append(errors, errors[-1])
    apart = -np.diff(shares) > errors[:-1] + errors[1:]
    count = apart.size
    ends = [0, *(np.flatnonzero(apart[:-1]) + 1).tolist(), count]
    groups = [list(range(start + 1, end + 1)) for start, end in itertools.pairwise(ends)]
    unknown = not apart[-1] and groups[-1] == [count]
    alone = [group[0] for group in groups[: -1 if unknown else None] if len(group) == 1]
    texts = [f"{_named(group)} may mix" for group in groups if len(group) > 1]
    if alone:
        verb = "is distinct from its" if len(alone) == 1 else "are distinct from their"
        texts.insert(0, f"{_named(alone)} {verb} neighbours")
    if unknown:
        texts.append(f"fit one more mode to see whether mode {count} is distinct")
    return [("North's rule", "; ".join(texts))]
