"""Doubts about covariates that are constant, or that the others reproduce or nearly do."""

from collections.abc import Sequence

import numpy as np

from scieof_xr._core.orthonormal import redundant_columns
from scieof_xr._core.relative_weights import explained_by_others, standardised
from scieof_xr._labels.covariates import Covariate
from scieof_xr._types import Array

# A variance inflation factor of 20. The textbook's 10 would flag many ordinary sets of covariates.
_NEARLY = 0.95


def redundancy(covariates: Sequence[Covariate], values: Array, over: str) -> list[str]:
    """The doubts about (row, column) values of these covariates, over "sites" or "times"."""
    owners = np.array([c.name for c in covariates for _ in c.columns], dtype=str)
    # A category's indicators add up to the constant by design, so leave one out.
    kept = np.array(
        [i > 0 or len(c.columns) == 1 for c in covariates for i in range(len(c.columns))]
    )
    if not kept.size:
        return []
    scaled = standardised(values[:, kept], np.ones(len(values)))[0]
    return redundancy_of(owners[kept], scaled.T @ scaled, f"the fitted {over}")


def redundancy_of(names: Array, gram: Array, over: str) -> list[str]:
    """The same, from the Gram matrix of the centred covariates."""
    varies, doubts = np.diag(gram) > 0, []
    if not varies.all():
        doubts.append(
            f"The covariates {names[~varies].tolist()} are constant over {over}, so they explain "
            "nothing. Leave them out."
        )
    names, scale = names[varies], np.sqrt(np.diag(gram)[varies])
    correlations = gram[np.ix_(varies, varies)] / scale / scale[:, None]
    exact = redundant_columns(correlations)
    if exact.any():
        doubts.append(
            f"The covariates {_distinct(names[exact])} are collinear over {over}, "
            "so their separate effects mean nothing. Leave one out."
        )
    # The indicators of one covariate, "name=category", do not count against each other.
    owners = np.array([name.partition("=")[0] for name in names], dtype=str)
    explained = explained_by_others(correlations, owners)
    near = (explained > _NEARLY) & ~exact
    if near.any():
        doubts.append(
            f"The covariates {_distinct(names[near])} are nearly collinear over {over}: the "
            f"others reproduce {explained[near].min():.1%} or more of each one's variance. Their "
            "separate effects and shares mean little, though predictions hold. Leave one out, or "
            "combine them."
        )
    return doubts


def _distinct(names: Array) -> list[str]:
    return list(dict.fromkeys(names.tolist()))
