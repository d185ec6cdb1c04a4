"""Passes over data that may have gaps: where the gaps are, and each site's regression."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scieof_xr._blocks.field import Block, Field, Sums
from scieof_xr._blocks.prepared import Departures, Prepared
from scieof_xr._core.regression import NormalEquations
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Census:
    """The entries at which every array has a value, counted `per_site` and `per_time`.

    `sums` (site, array) add those entries up, and `infinite` counts each array's infinities.
    """

    per_site: Array
    per_time: Array
    sums: Array
    infinite: Array


def _census(block: Block[None, None]) -> Sums:
    steps, sites = block.values[0].shape
    ones = np.ones(steps)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.column_stack([ones @ values.astype(np.float64) for values in block.values])
        # Only a site whose sum is not finite needs a closer look.
        odd = np.flatnonzero(~np.isfinite(sums).all(axis=1))
        some = [v if odd.size == sites else v.take(odd, axis=1) for v in block.values]
        gaps = np.logical_or.reduce([np.isnan(values) for values in some])
        for k, values in enumerate(some):
            sums[odd, k] = ones @ np.where(gaps, 0, values).astype(np.float64)
    per_site = np.full(sites, steps)
    per_site[odd] -= gaps.sum(axis=0)
    return Sums(
        total={"infinite": np.array([np.count_nonzero(np.isinf(values)) for values in some])},
        by_time={"per_time": sites - gaps.sum(axis=1)},
        by_site={"per_site": per_site, "sums": sums},
    )


def census(field: Field) -> Census:
    """Find where the data are."""
    found = field.reduce(_census, None, None, "Finding gaps")
    return Census(found["per_site"], found["per_time"], found["sums"], found["infinite"])


def _gaps(block: Block[Array, Array]) -> Sums:
    steps, sites = np.divmod(np.flatnonzero(np.isnan(block.values[0])), block.site.size)
    return Sums(total={"gaps": [np.array([block.site[sites], block.time[steps]], np.int32)]})


def find_gaps(field: Field) -> tuple[Array, Array]:
    """The site and the step of each of the first array's gaps, among those that the field uses."""
    every = np.arange(field.sites.size), np.arange(field.times.size)
    sites, steps = np.hstack(field.reduce(_gaps, *every, "Finding gaps")["gaps"])
    return sites, steps


def _normal_equations(gappy: bool, block: Departures[None, Array]) -> Sums:
    X, A, sums = block.X, block.time, Sums()
    if gappy:
        gaps = np.isnan(X).any(axis=0)
        X[:, gaps] = 0.0
        pairs = (A[:, :, None] * A[:, None]).reshape(len(A), -1)
        sums.by_site["gram"] = ((~gaps).T @ pairs).reshape(-1, A.shape[1], A.shape[1])
    sums.by_site["products"] = (A.T @ X).T
    sums.by_site["squares"] = np.einsum("ts,ts->s", X[0], X[0])
    return sums


def normal_equations(source: Prepared, terms: Array, gappy: bool) -> NormalEquations | None:
    """Those of each site's observed entries on the `terms` (time, term); None with strays."""
    found = source.reduce(partial(_normal_equations, gappy), None, terms, "Regressing each site")
    gram = found["gram"] if gappy else (terms.T @ terms)[None]
    return None if found["strays"] else NormalEquations(gram, found["products"], found["squares"])
