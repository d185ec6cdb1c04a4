"""Everything that a model knows. `_storage/schema.py` names each part in the model file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._bases.functions import Expansion
from scieof_xr._core.series import Series
from scieof_xr._gp.residuals import Residuals
from scieof_xr._labels.covariates import Covariate, free_columns
from scieof_xr._labels.time import Time
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.preparation import Preparation, SiteTable
from scieof_xr._prepare.seasons import in_season
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Loadings:
    """The spatial side of the modes. Arrays have a row for each fitted site.

    `expansion` gives the loadings at any other site, and is None for the identity basis. A refit
    needs the `basis_sizes` of its sets of functions, and whether the fit was `smoothed`. `omitted`
    is each mode's mean square that the basis and smoothing left out, where that is known.
    """

    covariates: tuple[Covariate, ...]
    R: Array
    values: Array
    expansion: Expansion | None
    basis_sizes: tuple[int, ...] = ()
    smoothed: bool = False
    omitted: Array | None = None

    @property
    def table(self) -> SiteTable:
        """The loadings as maps that reach other sites."""
        return SiteTable(self.values, self.expansion)


@dataclass(frozen=True, eq=False)
class Scores:
    """The temporal side of the modes. Arrays have a row for each fitted step.

    At any other time the scores are `expansion` plus `series @ mix`. The expansion is None for
    the identity basis, and only the automatic basis has a series. `omitted` is as for `Loadings`.
    """

    covariates: tuple[Covariate, ...]
    H: Array
    values: Array
    expansion: Expansion | None
    series: Series | None
    mix: Array
    omitted: Array | None = None


@dataclass(frozen=True, eq=False)
class FittedField:
    """One field of a model: how it was prepared, its loadings, and what the modes leave of it."""

    preparation: Preparation
    loadings: Loadings
    residuals: Residuals


@dataclass(frozen=True)
class RotationRule:
    """The leading `count` modes are rotated: by varimax, or by promax if there is a `power`."""

    count: int
    power: int | None = None

    def __str__(self) -> str:
        method = "varimax" if self.power is None else f"promax of power {self.power}"
        return f"the leading {self.count} modes, by {method}"


@dataclass(frozen=True, eq=False)
class State:
    """A whole model: one or more `fields`, which share their samples and `scores`.

    `regressors` are the space-time covariates F, with the coefficients `b`. `total` is the weighted
    sum of squares that the modes share. Users see the loadings times `rotation`, which also holds
    the signs; predictions never involve it. `report` holds the headings and lines of the summary
    that only the fit could know. Fields that were `listed`, even one, give their maps as a Dataset.
    """

    fields: tuple[FittedField, ...]
    scores: Scores
    regressors: tuple[Covariate, ...]
    b: Array
    total: float
    rotation: Array
    rotated: RotationRule | None
    report: tuple[tuple[str, str], ...]
    listed: bool = False

    @property
    def time(self) -> Time:
        """The axis of the samples."""
        return self.fields[0].preparation.layout.time

    @property
    def steps(self) -> Array:
        """The fitted samples' places on that axis."""
        return self.fields[0].preparation.layout.steps

    @property
    def patterns(self) -> Array:
        """The unrotated loadings of all fields, end to end, as (site, mode)."""
        each = [field.loadings.values for field in self.fields]
        return each[0] if len(each) == 1 else np.vstack(each)

    @property
    def weights(self) -> Array:
        """The weights under which the `patterns` are orthogonal."""
        return np.concatenate([f.preparation.weights * f.preparation.scale for f in self.fields])

    @property
    def site_slices(self) -> list[slice]:
        """Each field's rows of the `patterns`."""
        ends = np.cumsum([len(field.loadings.values) for field in self.fields]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @property
    def score_rotation(self) -> Array:
        """What turns the scores so that their product with the rotated loadings stays."""
        return np.linalg.inv(self.rotation).T

    @property
    def regressor_names(self) -> list[str]:
        """The name of each F_k."""
        return free_columns(self.regressors)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """Those of R, H and F, and the removed series."""
        first = self.fields[0]
        removed = first.preparation.terms.covariates if first.preparation.terms else ()
        return (*first.loadings.covariates, *self.scores.covariates, *self.regressors, *removed)

    def averaged(self, target: xr.Dataset) -> xr.Dataset:
        """A target averaged over the fit's season, if it has one."""
        return in_season(self.fields[0].preparation.season, target, self.time, "the target").data

    def each_field(self) -> dict[str, "State"]:
        """A state of each field alone, by its name, with the shared scores."""
        if not self.listed:
            return {self.response.name: self}
        share = self.total / len(self.fields)
        return {
            field.preparation.response.name: replace(
                self,
                fields=(replace(field, preparation=replace(field.preparation, scale=1.0)),),
                total=share / field.preparation.scale,
                listed=False,
            )
            for field in self.fields
        }

    # The rest is for a state of one field, as `each_field` gives them.

    @property
    def field(self) -> FittedField:
        """The only field."""
        (field,) = self.fields
        return field

    @property
    def preparation(self) -> Preparation:
        """How that field was prepared."""
        return self.field.preparation

    @property
    def layout(self) -> Layout:
        """Its sites and samples."""
        return self.preparation.layout

    @property
    def loadings(self) -> Loadings:
        """Its loadings."""
        return self.field.loadings

    @property
    def residuals(self) -> Residuals:
        """What the modes leave of it."""
        return self.field.residuals

    @property
    def response(self) -> Covariate:
        """Its name and raw units."""
        return self.preparation.response

    @property
    def long_name(self) -> str:
        """Its raw long name."""
        return self.preparation.long_name

    @property
    def dims(self) -> tuple[str, ...]:
        """Its dimensions, in the user's order."""
        return self.layout.dims


@dataclass(frozen=True, eq=False)
class Derived:
    """A result that is built on models, as a file holds it: its class's name, and its arguments."""

    kind: str
    parts: dict[str, Any]
