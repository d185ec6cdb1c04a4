"""Completing plain arrays, for the fit and for methods that need a record without gaps."""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.law import Law, Posterior, infer, learn
from scieof_xr._gp.prior import Readings
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Stretch:
    """Steps of a field and then of its covariates, as `values` (array, step, site).

    The steps ascend in `times` within each of their `segments`. `terms` (step, term) begin with a
    constant, `side` is as for `Readings`, and `periods` are those of the day and the year.
    """

    values: Array
    times: Array
    segments: Array
    points: Array
    terms: Array
    side: Array | None = None
    periods: tuple[float, ...] = ()

    def on_nodes(self, step: float | None = None) -> tuple[Readings, list[Array]]:
        """The field's readings, and each covariate as a complete (site, node)."""
        lattice, (field, *F) = Lattice.of(self.times, self.segments, step), self.values
        field = np.where(
            np.isnan(self.values).any(axis=0), np.nan, field
        )  # without F it says nothing
        side = None if self.side is None else lattice.spread(self.side, 0).T
        values = lattice.spread(field.astype(np.float64), np.nan).T
        F = [complete(f, self.times, self.points, segments=self.segments) for f in F]
        return Readings(values, lattice, lattice.bridged(self.terms), side), [
            lattice.bridged(f).T for f in F
        ]

    def learned(self) -> tuple[Posterior, Lattice, list[Array]]:
        """The field under a law of its own, with its lattice and its completed covariates."""
        readings, F = self.on_nodes()
        return learn(readings, self.points, self.periods, F), readings.lattice, F

    def inferred(self, law: Law, fitted: Array) -> tuple[Posterior, Lattice, list[Array]]:
        """The same under a law that was learned from other steps, and from the `fitted` ones."""
        readings, F = self.on_nodes(law.step)
        readings = replace(readings, terms=law.terms(readings.terms, readings.lattice.times))
        net = law.net(law.slopes)
        known = net @ readings.terms.T + sum(b * f for b, f in zip(law.slopes, F, strict=True))
        departures = replace(readings, values=readings.values - known)
        found = infer(law, departures, net, readings.lattice.spread(fitted, False))
        return replace(found, mean=found.mean + known.T), readings.lattice, F


def complete(
    values: Array,
    times: Array,
    points: Array,
    terms: Array | None = None,
    segments: Array | None = None,
) -> Array:
    """The `values` (time, site) with each NaN at its conditional mean.

    `times` ascend within each of the `segments`, and a long jump starts a new one. `points` (site,
    axis) may have no columns. Each site has a level, and a share of the `terms` (time, term).
    """
    if not np.isnan(values).any():
        return values.astype(np.float64)
    terms = np.empty((len(values), 0)) if terms is None else terms - terms.mean(axis=0)
    sizes = terms.std(axis=0)
    terms = np.column_stack([np.ones(len(values)), terms[:, sizes > 0] / sizes[sizes > 0]])
    segments = np.zeros(len(values), int) if segments is None else segments
    found, lattice, _ = Stretch(values[None], times, segments, points, terms).learned()
    return np.asarray(found.mean[lattice.nodes])
