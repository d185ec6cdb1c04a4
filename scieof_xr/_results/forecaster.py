"""`Forecaster`: the public methods of a learned forecast, and their documentation."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from scieof_xr._blocks.layout import windows
from scieof_xr._errors import require_integer, warn
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.meeting import one_series
from scieof_xr._labels.steps import step_of
from scieof_xr._methods.forecast.law import ForecastLaw
from scieof_xr._methods.forecast.skill import MARGIN, horizons, skill_table
from scieof_xr._methods.forecast.steps import FOLDS
from scieof_xr._results import forecast_inputs as inputs
from scieof_xr._results import forecast_starts as starts
from scieof_xr._results import labelling, parts, summary
from scieof_xr._results.predict import probabilities
from scieof_xr._state import Derived, State
from scieof_xr._storage import cf, files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {
    "rmse": "root-mean-square error of the forecasts",
    "correlation": "correlation of the forecast and the true anomalies",
    "coverage": "share of the values within 90% intervals",
    "rmse_persistence": "root-mean-square error of damped persistence",
    "rmse_climatology": "root-mean-square error of climatology",
}
_RIVALS = ("damped persistence", "climatology")


@dataclass(frozen=True, eq=False, repr=False)
class Forecaster:
    """How a field moves on, as `Model.forecaster` learns it and `load` returns it.

    Forecasts are raw fields at the fitted sites, and Datasets for several fields. They use nothing
    later than their start, and are lazy if the observed data are.
    """

    __module__ = "scieof_xr"

    _state: State
    _law: ForecastLaw
    _drivers: tuple[Covariate, ...]

    def _request(self, observed: object, init: object) -> starts.ForecastRequest:
        return starts.ForecastRequest(self._state, self._law, self._drivers, observed, init)

    def predict(self, observed: xr.Dataset | xr.DataArray, init: object = None) -> xr.DataArray:
        """The expected field at each lead.

        Parameters
        ----------
        observed : Dataset or DataArray
            The raw field up to the start, which may have gaps, and any drivers. The forecast needs
            three steps, and gains from as many as `summary` says. Each further dimension, such as
            an ensemble's, gets forecasts of its own.
        init : list or slice of times, optional
            The starts, as ``.sel`` reads them, or a boolean for each step. The default is the last
            step of `observed`.

        Returns
        -------
        DataArray
            Over ``lead`` and the sites, with the coordinates ``init`` and ``valid_time``. A list
            or a slice makes ``init`` a dimension.

        Warns
        -----
        SCIEOFWarning
            If a forecast is of times that the forecaster learned from, or of a season that its
            record lacks, or if `observed` is evidently not the raw field.
        """
        request = self._request(observed, init)
        task = partial(starts.means, inputs.link_of(self._state))
        return request.labelled(request.run(task, (1,))[0])

    def predict_distribution(
        self,
        observed: xr.Dataset | xr.DataArray,
        init: object = None,
        quantiles: Sequence[float] | None = None,
    ) -> xr.Dataset:
        """Like `predict`, with an error bar for each entry. For a sum or a mean, use `sample`.

        Parameters
        ----------
        observed : Dataset or DataArray
            The raw field up to the start, as in `predict`.
        init : list or slice of times, optional
            The starts, as in `predict`.
        quantiles : list of float, optional
            Probabilities between 0 and 1, such as ``[0.05, 0.95]`` for a 90% interval.

        Returns
        -------
        Dataset
            ``mean``, and ``std``: the standard deviation of the truth about it. With `quantiles`,
            also ``quantiles`` over the dimension ``quantile``. Several fields prefix their names.
        """
        levels, request = probabilities(quantiles), self._request(observed, init)
        task = partial(starts.distributions, inputs.link_of(self._state), levels)
        layers = [request.labelled(layer) for layer in request.run(task, (2 + levels.size,))]

        def one(part: parts.Part) -> xr.Dataset:
            name, several = part.state.response.name, self._state.listed
            mean, std, *each = (layer[name] if several else layer for layer in layers)
            return labelling.distribution(mean, std, levels, each)

        return parts.by_field(self._state, one)

    def sample(
        self, observed: xr.Dataset | xr.DataArray, init: object = None, n: int = 100, seed: int = 0
    ) -> xr.DataArray:
        """Joint draws over sites and leads, from which an index or a season gets its error bar.

        Parameters
        ----------
        observed : Dataset or DataArray
            The raw field up to the start, as in `predict`.
        init : list or slice of times, optional
            The starts, as in `predict`. Their draws are independent of each other.
        n : int
            The number of draws.
        seed : int
            The same seed gives a start the same draws, however the data are chunked.

        Returns
        -------
        DataArray
            Over ``draw`` and the dimensions of `predict`.
        """
        require_integer(n, "n", 1)
        require_integer(seed, "seed", 0)
        request, link = self._request(observed, init), inputs.link_of(self._state)
        groups = request.groups_of_draws(int(n))
        task = partial(starts.draws, self._law, link, int(seed), windows(groups))
        return request.labelled(request.run(task, groups), {"draw": np.arange(n)})

    @property
    def skill(self) -> xr.Dataset:
        """Skill at each ``lead``, in blocks of the record that were held out of everything.

        ``rmse``, ``rmse_persistence`` (damped) and ``rmse_climatology`` are over all sites, with
        the model's weights, in the field's units. ``correlation`` is that of the anomalies, and
        ``coverage`` that of 90% intervals. Several fields add the dimension ``field``.
        """
        fields = [field.preparation.response for field in self._state.fields]
        units = labelling.shared_units(field.units for field in fields)
        table = xr.Dataset(
            {
                name: (
                    ("field", "lead"),
                    values,
                    labelling.attrs(_MEASURES[name], units if name.startswith("rmse") else "1"),
                )
                for name, values in skill_table(self._law.sums).items()
            },
            {"lead": starts.lead_coordinate(step_of(self._state.time), self._law.horizon.lead)},
        )
        if len(fields) == 1:
            return table.squeeze("field")
        names, each = [one.name for one in fields], [one.units for one in fields]
        return table.assign_coords(field=names, units=("field", each))

    def plot(self, **options: Any) -> "Figure":
        """Draw `skill`, and mark the lead at which the forecast stops beating both rivals.

        Parameters
        ----------
        **options
            ``figsize``, or ``ax``: three Axes for each field, or one for its errors alone.

        Returns
        -------
        Figure
            The errors, the correlation and the coverage against the lead.
        """
        from scieof_xr._plots.skill import plot_skill

        skill, clock = self.skill, one_series(self._state.time)
        last = horizons(self._law.sums).min(axis=1)
        horizon = xr.DataArray(last, dims="field") if "field" in skill.dims else int(last[0])
        time = clock.frame.coords.get(clock.name)
        return plot_skill(skill, time=time, name=self._names, horizon=horizon, **options)

    @property
    def _names(self) -> str:
        return " and ".join(self._state.each_field())

    @property
    def _kept(self) -> float:
        """The share of the variance that the model's modes keep."""
        state = self._state
        squares = np.einsum("s,sm,sm->", state.weights, state.patterns, state.patterns)
        return float(squares * state.steps.size / state.total)

    @property
    def _doubts(self) -> list[str]:
        text = (
            f"The model of {self._names} keeps only {self._kept:.0%} of the variance, and the rest "
            "is forecast from each site and its neighbours alone. More modes may forecast better."
        )
        return [text] * (self._kept < 0.5)

    def _verdicts(self) -> list[tuple[str, str]]:
        """For each field, up to which lead it beats each rival, and its errors at both ends."""
        step, lead, lines = step_of(self._state.time), self._law.horizon.lead, []
        table, names = skill_table(self._law.sums), list(self._state.each_field())

        def verdict(rival: str, last: int) -> str:
            if not last:
                return f"does not beat {rival} even at {step.span(1)}"
            if last == lead:
                return f"beats {rival} at every lead"
            return f"beats {rival} up to {step.span(last)}, and stops at {step.span(last + 1)}"

        for k, reach in enumerate(horizons(self._law.sums).tolist()):
            subject = f"{names[k]}: " * (len(names) > 1)
            units = f" {self._state.fields[k].preparation.response.units}".rstrip()
            errors = [
                "at {}, {:.3g}{} against {:.3g} and {:.3g}".format(
                    step.span(ahead),
                    table["rmse"][k, ahead - 1],
                    units * (units != " 1"),
                    table["rmse_persistence"][k, ahead - 1],
                    table["rmse_climatology"][k, ahead - 1],
                )
                for ahead in sorted({1, lead})
            ]
            covered = dict.fromkeys(f"{x:.0%}" for x in np.quantile(table["coverage"][k], [0, 1]))
            lines += [
                ("Skill", subject + "; ".join(map(verdict, _RIVALS, reach))),
                ("RMSE", subject + "; ".join(errors)),
                ("Intervals", f"{subject}90% intervals cover {' to '.join(covered)}"),
            ]
        return lines

    def _lines(self) -> list[tuple[str, str]]:
        state, law, step = self._state, self._law, step_of(self._state.time)
        horizon, rank = law.horizon, law.shared.tracker.variance.size
        cycles = list(inputs.cycles_of(state.time, step))
        varying = " and the ".join(cycles[k] for k in law.dynamic)
        added = " and the ".join(name for name, n in zip(cycles, law.orders, strict=True) if n)
        count = state.patterns.shape[1]
        used = f"; the leading {rank} have dynamics" * (rank < count)
        leads = f"{step.span(1)} to {step.span(horizon.lead)}" if horizon.lead > 1 else step.span(1)
        return [
            ("Record", f"{state.steps.size} steps of {step.span(1)}".removesuffix(" of 1 step")),
            ("Leads", f"{leads}, from the last {horizon.window} steps (at least {horizon.depth})"),
            ("Modes", f"the model's {count} keep {self._kept:.1%} of the variance{used}"),
            *[("Drivers", ", ".join(one.name for one in self._drivers))] * bool(self._drivers),
            *[("Climate", f"gains a cycle with the {added}, which the model left in")]
            * bool(added),
            *[("Dynamics", f"may vary with the {varying}, as may the error bars")] * bool(varying),
            *self._verdicts(),
            ("Judged on", f"{FOLDS} held-out blocks; to beat is to err at least {MARGIN:.0%} less"),
            *(("Warning", text) for text in self._doubts),
        ]

    @property
    def _title(self) -> str:
        return f"Forecaster of {self._names}"

    def summary(self) -> str:
        """What was learned, and up to which lead it beats damped persistence and climatology.

        Returns
        -------
        str
            The text that is also the forecaster's repr.
        """
        return summary.as_text(self._title, self._lines())

    def to_dataset(self) -> xr.Dataset:
        """`skill` as a CF Dataset. Unlike the file of `save`, it cannot forecast.

        Returns
        -------
        Dataset
            The variables of `skill`, with the summary as its ``comment``.
        """
        title = f"Held-out skill of forecasts of {self._names}"
        result = cf.conforming(self.skill, [], self._state.time, {}, title)
        history = result.attrs["history"].replace("Model", "Forecaster")
        return result.assign_attrs(history=history, comment=self.summary())

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one netCDF file, atomically. An existing file stays unless `overwrite` is True.

        Parameters
        ----------
        path : str or path-like
            The file to write, in an existing folder. `load` reads it.
        overwrite : bool
            Whether to replace an existing file.
        """
        stored = {"state": self._state, "law": self._law, "drivers": self._drivers}
        files.save(Derived("Forecaster", stored), path, overwrite)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self._title, self._lines())


def restored(state: State, law: ForecastLaw, drivers: tuple[Covariate, ...]) -> Forecaster:
    """The forecaster with the parts that its file names."""
    return Forecaster(state, law, drivers)


def forecaster_of(state: State, data: object, lead: int, drivers: object) -> Forecaster:
    """What `Model.forecaster` returns."""
    result = Forecaster(state, *inputs.learned(state, data, lead, drivers))
    for text in result._doubts:
        warn(text)
    return result
