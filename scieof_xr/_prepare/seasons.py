"""One mean for each year, over the months of a season."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Season:
    """The calendar `months`, from 1 to 12, in the order in which a season passes through them."""

    months: tuple[int, ...]
