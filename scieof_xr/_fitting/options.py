"""The keywords of a fit, checked before any data is read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from scieof_xr._bases.terms import Basis, Identity, require_basis_memory, require_side
from scieof_xr._blocks.run import Progress
from scieof_xr._errors import InputError, require_choice, require_integer, shown
from scieof_xr._prepare.links import Link

BasisChoice: TypeAlias = Basis | Literal["auto"] | None


class AtMost(int):
    """A default number of modes, which yields to a record that has fewer."""


@dataclass(frozen=True)
class Options:
    """What the user asked of the solver."""

    n_modes: float | str
    spatial_basis: BasisChoice
    temporal_basis: BasisChoice
    smoothing: str | None
    center: str | None
    solver: str
    progress: Progress
    standardize: bool = False
    link: Link = field(default_factory=Link)

    def __post_init__(self) -> None:
        if isinstance(self.n_modes, str) or self.n_modes is None:
            rules = ("auto", "ratio", "significant")
            require_choice(self.n_modes, "n_modes, if not a number,", rules)
        elif isinstance(self.n_modes, float | np.floating):
            if not 0 < self.n_modes < 1:
                raise InputError(
                    f"n_modes is {self.n_modes}. Give an integer of at least 1, or a share of the "
                    "variance between 0 and 1, such as 0.95."
                )
            object.__setattr__(self, "n_modes", float(self.n_modes))
        else:
            require_integer(self.n_modes, "n_modes", 1)
        require_choice(self.smoothing, "smoothing", ("auto", None))
        require_choice(self.center, "center", ("grand", "site", None))
        require_choice(self.solver, "solver", ("exact", "paper"))
        require_choice(self.progress, "progress", ("auto", True, False))
        require_choice(self.standardize, "standardize", (True, False))
        _check_basis(self.spatial_basis, "spatial", "sx.MRTS(200)", 2)
        _check_basis(self.temporal_basis, "temporal", "sx.BSpline(20)", 1)

    @property
    def smooth(self) -> bool:
        """Whether the modes get roughness penalties."""
        return self.smoothing == "auto" and self.solver == "exact"

    @property
    def censoring(self) -> bool:
        """Whether a value at a limit only says that the Gaussian field lies beyond it."""
        return self.link.censors

    @property
    def classical(self) -> bool:
        """Whether both bases are the identity."""
        return all(isinstance(each, Identity) for each in (self.spatial_basis, self.temporal_basis))

    @property
    def needs_positions(self) -> bool:
        """Whether the spatial basis is a function of position."""
        return self.spatial_basis is not None and not isinstance(self.spatial_basis, Identity)


def _check_basis(basis: object, side: str, example: str, dimensions: int) -> None:
    if basis is None or (isinstance(basis, str) and basis == "auto"):
        return
    if not isinstance(basis, Basis):
        raise InputError(
            f"{side}_basis is {shown(basis)}. Give 'auto', None, or a basis such as {example}; "
            "join several with +."
        )
    require_side(basis, side, example)
    if not isinstance(basis, Identity):
        require_basis_memory(basis, 0, dimensions)


@dataclass(frozen=True)
class Axes:
    """The names that the user gave. With `any_labels`, a named time may hold names or repeats."""

    time: str | None
    space: tuple[str, ...] | None
    members: str | None = None
    any_labels: bool = False


def checked_names(time: object, space: object, members: object = None) -> Axes:
    """The keywords that name the axes."""
    if time is not None and not isinstance(time, str):
        raise InputError(
            f"time is a {type(time).__name__}. Give the time dimension's name. To pool a second "
            "dimension with it, name that with members=."
        )
    if members is not None and not isinstance(members, str):
        raise InputError(
            f"members is {shown(members)}. Give the name of one dimension; .stack() joins several."
        )
    names = (space,) if isinstance(space, str) else space
    if names is None:
        return Axes(time, None, members)
    if (
        not isinstance(names, Sequence)
        or not all(isinstance(name, str) for name in names)
        or not 1 <= len(set(names)) == len(names) <= 3
    ):
        raise InputError(
            "space must hold the names of one to three different coordinates, such as ('x', 'y')."
        )
    return Axes(time, tuple(names), members)
