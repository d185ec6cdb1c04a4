"""Where a field's fitted values lie among the user's labels."""

from dataclasses import dataclass, field

from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """The sites and samples of a fitted field, whose dimensions were `dims` in that order.

    The fitted sites are the `cells` of the flattened `space`, and `masked` marks the cells that the
    user left out. The fitted samples are the `steps` of the flattened `time`, which in an ensemble
    is over (member, time). `bounds` holds the corners of cells and steps, by coordinate.
    """

    dims: tuple[str, ...]
    space: Space
    cells: Array
    masked: Array
    time: Time
    steps: Array
    bounds: dict[str, Array] = field(default_factory=dict)

    @property
    def points(self) -> Array:
        """The fitted sites' positions, (site, coordinate)."""
        return self.space.points(self.cells)
