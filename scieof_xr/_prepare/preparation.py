"""What a fit stores of how one raw field became its weighted anomalies."""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._bases.functions import Expansion
from scieof_xr._core.deferred import Deferred
from scieof_xr._gp.law import Law
from scieof_xr._labels.covariates import Covariate
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.links import Link
from scieof_xr._prepare.seasons import Season
from scieof_xr._prepare.terms import Terms
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class SiteTable:
    """Maps as `values` (fitted site, column), and as an `expansion` where the basis has one."""

    values: Array
    expansion: Expansion | None = None

    def beside(self, other: "SiteTable") -> "SiteTable":
        """The columns of both tables, whose basis is then evaluated once.

        The other's functions are the first of this one's, as a fit's climate and loadings have it.
        """
        values, one, two = np.hstack([self.values, other.values]), self.expansion, other.expansion
        if one is None or two is None:
            return SiteTable(values)
        more = [functions.weights for functions in two.functions]
        more += [np.zeros((len(f.weights), two.constant.size)) for f in one.functions[len(more) :]]
        functions = tuple(
            replace(own, weights=np.hstack([own.weights, weights]))
            for own, weights in zip(one.functions, more, strict=True)
        )
        constant, slopes = (
            np.append(one.constant, two.constant),
            np.hstack([one.slopes, two.slopes]),
        )
        return SiteTable(values, Expansion(constant, one.offset, slopes, functions))


@dataclass(frozen=True, eq=False)
class Preparation:
    """The steps from a raw field to weighted anomalies, in the order in which they are taken.

    The raw `response` is averaged over the `season`, read onto the `layout`, and passed through the
    `link`. It then loses its `climate`: the mean that `center` names, and a coefficient for each of
    the `terms`. With covariates F, that is the climate of the response less b F, and `own_climate`
    is that of the response alone.

    `weights` include 1 over each site's `variance` if the field is standardised. Among several
    fields, `scale` multiplies them so that each field has the same weighted variance.

    The `law` fills gaps. It is None in older files, and where the fit had no need to learn it.
    A complete record defers it, since most uses of such a model never ask for it.
    """

    response: Covariate
    long_name: str
    season: Season | None
    layout: Layout
    link: Link
    center: str | None
    terms: Terms | None
    climate: SiteTable
    own_climate: SiteTable | None
    weights: Array
    variance: Array | None = None
    scale: float = 1.0
    standard_name: str = ""
    law: Law | Deferred[Law | None] | None = None

    def learned_law(self) -> Law | None:
        """The law, learned now if it was deferred."""
        return self.law.value() if isinstance(self.law, Deferred) else self.law

    @property
    def linked_units(self) -> str:
        """The units of the Gaussian field, and so of the anomalies and the loadings."""
        return self.link.labels(self.response.units, self.long_name)[0]

    @property
    def linked_name(self) -> str:
        """The long name of the Gaussian field."""
        return self.link.labels(self.response.units, self.long_name)[1]

    @property
    def time_columns(self) -> Array:
        """The constant and the removed terms at the fitted steps, (step, 1 + term)."""
        ones = np.ones((self.layout.steps.size, 1))
        return ones if self.terms is None else np.hstack([ones, self.terms.values])
