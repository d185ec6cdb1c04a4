"""Two models at the steps that both have."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.timeline import Timeline
from scieof_xr._errors import InputError
from scieof_xr._inference.coupling import FEWEST_TURNS, Folding, folding
from scieof_xr._labels import steps
from scieof_xr._labels.dates import clock_of
from scieof_xr._labels.meeting import common_steps
from scieof_xr._labels.time import Time
from scieof_xr._methods.coupled import FEWEST_PAIRS, FOLDS, WHITENED, CoupledModes
from scieof_xr._results.components import Components, cycles_of
from scieof_xr._state import State
from scieof_xr._types import Array


def paired_samples(left: State, right: State, lag: int) -> tuple[Array, ...]:
    """The places on each model's axis of the fitted samples that go together."""
    for state in (left, right) if lag else ():
        steps.timeline_of(state.time)  # raises where a lag has no meaning
    ours, theirs = common_steps(left.time, right.time, lag)
    fitted = np.isin(ours, left.steps) & np.isin(theirs, right.steps)
    times = np.unique(ours[fitted] % left.time.frame.shape[-1]).size
    if fitted.sum() < FEWEST_PAIRS or times < FOLDS:
        spans = [
            own.time.show(own.steps[own.steps < own.time.frame.shape[-1]]) for own in (left, right)
        ]
        yearly = all(
            (step := steps.even_step(own.time)) and step.months == 12 for own in (left, right)
        )
        seasons = " To pair different months of the year, choose them with season=..." * yearly
        raise InputError(
            f"The models have {times} steps in common{f' at a lag of {lag}' * bool(lag)}, and "
            f"coupled modes need {FEWEST_PAIRS}. The left has {spans[0]}, and the right "
            f"{spans[1]}. Fit both on one period, with times and any members labelled alike."
            f"{seasons}"
        )
    return ours[fitted], theirs[fitted]


def _timeline(time: Time, samples: Array) -> tuple[Timeline, bool]:
    """The samples' timeline, and whether it has their true steps or only their order."""
    try:
        return steps.timeline_of(time, samples), True
    except InputError:
        size, clock = time.frame.shape[-1], clock_of(time)
        rank = (
            np.argsort(np.argsort(clock.values[:size], kind="stable")) if clock else np.arange(size)
        )
        return Timeline(samples // size, rank[samples % size]), False


@dataclass(frozen=True, eq=False)
class Pairing:
    """Both `sides` at the paired `samples` of their axes, sorted into the `order` of time.

    `folds` are for the test of the modes, and None where there is none.
    """

    sides: tuple[Components, ...]
    samples: tuple[Array, ...]
    lag: int
    order: Array
    timeline: Timeline
    folds: Folding | None

    @classmethod
    def of(cls, left: State, right: State, lag: int, samples: tuple[Array, ...]) -> "Pairing":
        """From what `paired_samples` gives."""
        k = int(bool(right.time.members) and not left.time.members)
        time = (left, right)[k].time
        timeline, even = _timeline(time, samples[k])
        order, sides = timeline.order, []
        for state, own in zip((left, right), samples, strict=True):
            rows = np.full(state.time.values.size, -1)
            rows[state.steps] = np.arange(state.steps.size)
            sides.append(Components.of(state, rows[own[order]]))
        timeline, folds = timeline.take(order), None
        if even or not time.in_days:
            folds = folding(timeline, cycles_of(time) if even else [])
        return cls(tuple(sides), samples, lag, order, timeline, folds)

    @property
    def values(self) -> tuple[Array, Array]:
        """X and Y, as `_methods.coupled` takes them."""
        return self.sides[0].values, self.sides[1].values

    @property
    def untestable(self) -> str:
        """Why there are no p-values, or ""."""
        if self.folds is not None:
            return ""
        time = self.sides[0].state.time
        if time.in_days and steps.even_step(time) is None:
            return (
                "The p-values are NaN: the steps are uneven, so no test can keep the fields' "
                "persistence and seasonality. Bring the data onto even steps; some may stay NaN."
            )
        return (
            f"The p-values are NaN: {self.timeline.size} steps are too few for a test that keeps "
            f"the fields' persistence and seasonality. It needs a dozen, and {FEWEST_TURNS} years "
            f"of monthly data or {FEWEST_TURNS} days of hourly data."
        )

    def described(self) -> str:
        """The pairs, for a summary."""
        time, samples = self.sides[0].state.time, self.samples[0][self.order]
        first, last = (time.show(samples[[end]]) for end in (0, -1))
        text = f"{samples.size} in common, from {first} to {last}"
        if all(side.state.fields[0].preparation.season for side in self.sides):
            partner = self.sides[1].state.time.show(self.samples[1][self.order[:1]])
            text += f"; the first goes with the right field's season of {partner}"
        elif self.lag:
            span = steps.step_of(time).span(abs(self.lag))
            text += f"; the right field is {span} {'later' if self.lag > 0 else 'earlier'}"
        return text

    def doubts(self, fit: CoupledModes) -> list[str]:
        """The warnings about a fit to these pairs."""
        found = [text for side in self.sides for text in side.doubts]
        if all(WHITENED[fit.coupling.method]) and sum(fit.rank) >= self.timeline.size:
            found.append(
                f"{fit.rank[0]} and {fit.rank[1]} modes over {self.timeline.size} steps correlate "
                "perfectly, whatever the fields. Give a lower rank, or leave it to validation."
            )
        return found
