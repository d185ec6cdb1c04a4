"""Running a method on a problem: completing its gaps, choosing the rank, and smoothing."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scieof_xr._blocks.centring import Centring, ConstantError
from scieof_xr._blocks.prepared import Prepared
from scieof_xr._core.rank import NO_PLAN, Plan
from scieof_xr._core.smoothing import reorthogonalise
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import InputError
from scieof_xr._fitting import completion
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.mode_count import choose, first_rank
from scieof_xr._fitting.sampling import plan
from scieof_xr._fitting.sides import spatial_side, temporal_side
from scieof_xr._gp.residuals import Residuals
from scieof_xr._memory import require_memory
from scieof_xr._methods.eof import EOF
from scieof_xr._methods.few_gaps import with_guesses
from scieof_xr._methods.modes import Factor, Modes
from scieof_xr._methods.scieof.calibration import Calibration
from scieof_xr._methods.scieof.loadings import LoadingsInBasis
from scieof_xr._methods.scieof.method import SCIEOF
from scieof_xr._methods.scieof.scores import FittedSteps, ScoresInBasis, as_series
from scieof_xr._methods.scieof.sides import FreeSide, ModesInBases, Side
from scieof_xr._types import Array

_SMALL = 800  # functions


@dataclass(frozen=True, eq=False)
class Estimate:
    """The modes of a problem, their smoothed `loadings` and `scores`, and why there are that many.

    `in_space` and `in_time` are there for a side that has a basis.
    """

    problem: Problem
    modes: Modes
    loadings: Factor
    scores: Factor
    in_space: LoadingsInBasis | None = None
    in_time: ScoresInBasis | None = None
    reason: str = ""

    @property
    def smoothed(self) -> bool:
        """Whether the loadings or the scores are no longer the modes' own."""
        return self.problem.options.smooth and bool(self.loadings.design or self.scores.design)

    @property
    def shares(self) -> Array:
        """Each mode's share of the variance, as the model will give it."""
        if not self.smoothed:
            return np.asarray(self.modes.singular_values**2 / self.modes.total)
        U, w = self.loadings.values, self.modes.weights
        turned = U @ reorthogonalise(U, self.scores.values, w)[0]
        return np.asarray(w @ turned**2 / self.modes.total)

    def residuals(self, loadings: Array, scores: Array) -> Residuals:
        """What the final loadings and scores leave."""
        problem, noise = self.problem, self.modes.noise_variance(self.problem.n_seen)
        excess = self.in_time.excess() if self.in_time else np.zeros(scores.shape[1])
        exact = problem.options.solver == "exact"
        found = Calibration(self.modes, problem.times, loadings, scores, noise, excess, exact)
        return found.at_new_sites(self.in_space) if self.in_space else found.at_fitted_sites()


def estimate_eof(problem: Problem) -> Estimate:
    """Classical EOFs."""
    centring = _centring(problem)
    method = EOF(problem.source, centring, _plan(problem))
    rank = first_rank(problem, method.shape)
    with _running(problem, method.shape):
        problem, prepared = _without_gaps(problem, rank if centring.center == "site" else 0)
        method = replace(method, prepared=prepared)
        return _explained(*choose(problem, method, rank, partial(_classical, problem)))


def estimate_scieof(problem: Problem) -> Estimate:
    """Modes in the bases that the options name."""
    options = problem.options
    space, time = spatial_side(problem), temporal_side(problem)
    if isinstance(space, FreeSide) and isinstance(time, FreeSide) and not problem.inputs.fields:
        return estimate_eof(problem)  # whose projection would be the whole field
    if isinstance(space, FreeSide):
        require_memory(
            8.0 * (3 * problem.source.count + 2) * problem.cells.size * time.size,
            "An identity basis in space, with these covariates and this basis in time,",
            "Use spatial_basis='auto', or a smaller temporal_basis.",
        )
    rank = first_rank(problem, (space.size, time.size))
    rough = options.temporal_basis == "auto" or space.penalised or time.penalised
    with _running(problem, (space.size, time.size)):
        problem, prepared = _without_gaps(problem)
        method = SCIEOF(
            prepared,
            _centring(problem),
            space,
            time,
            _plan(problem),
            smooth=options.smooth,
            soft=options.smooth and rough,
            literal=options.solver == "paper",
        )
        return _explained(*choose(problem, method, rank, partial(_in_bases, problem, method)))


def _plan(problem: Problem) -> Plan:
    """The sample that the first pass takes, if smoothing or the choice of a rank needs one."""
    options = problem.options
    needed = not options.classical or options.n_modes in ("auto", "significant")
    return plan(problem) if needed else NO_PLAN


def _centring(problem: Problem) -> Centring:
    return Centring(problem.time_columns, problem.options.center)


@contextmanager
def _running(problem: Problem, shape: tuple[int, int]) -> Iterator[None]:
    """Share out the threads, and put a method's refusal in the user's terms."""
    try:
        # Small matrices are slower on several threads; the passes have threads of their own.
        with one_blas_thread() if min(shape) < _SMALL else nullcontext():
            yield
    except ConstantError:
        if problem.terms is not None:
            raise InputError(
                f"Nothing is left of {problem.responses.name!r} once "
                f"{', '.join(problem.terms.labels)} is removed, so it has no modes. Check "
                "the variable, or remove less."
            ) from None
        raise InputError(
            f"{problem.responses.name!r} does not vary"
            f"{' in time' * (problem.options.center == 'site')}, so it has no modes. Check the "
            "variable and the mask."
        ) from None


def _without_gaps(problem: Problem, rank: int = 0) -> tuple[Problem, Prepared]:
    """The matrix with no gap or censored value; by its own `rank` modes, if those will do."""
    if problem.seen_share == 1 and not problem.options.censoring:
        return problem, problem.source
    if rank and not problem.options.censoring:
        gaps = problem.cells.size * problem.steps.size - problem.n_seen
        if guessed := with_guesses(problem.source, _centring(problem), gaps, rank):
            return problem, guessed
    return completion.completed(problem)


def _explained(found: Estimate, reason: str, warnings: list[str]) -> Estimate:
    problem = replace(found.problem, doubts=found.problem.doubts + warnings)
    return replace(found, problem=problem, reason=reason)


def _free_scores(problem: Problem, modes: Modes) -> Factor:
    """Scores without a temporal basis. The automatic choice makes them series."""
    if problem.options.temporal_basis != "auto":
        return Factor(modes.scores)
    steps = FittedSteps(problem.times, problem.dates, problem.H, problem.inputs.time.cycles)
    with one_blas_thread():
        return as_series(modes, steps, modes.noise_variance(problem.n_seen), problem.options.smooth)


def _classical(problem: Problem, modes: Modes) -> Estimate:
    return Estimate(problem, modes, Factor(modes.loadings), _free_scores(problem, modes))


def _in_bases(problem: Problem, method: SCIEOF, modes: ModesInBases) -> Estimate:
    loadings, in_space, U = Factor(modes.loadings), None, modes.solution.U
    with one_blas_thread():
        if isinstance(method.space, Side):
            in_space = LoadingsInBasis(modes, method.space, method.time, method.smooth)
            loadings = in_space.smoothed(modes.noise_variance(problem.n_seen))
        if not isinstance(method.time, Side):
            return Estimate(problem, modes, loadings, _free_scores(problem, modes), in_space)
        sampled = in_space.sampled_basis @ U if in_space else U[method.plan.rows]
        in_time = ScoresInBasis.of(modes, method.time, None if method.stepwise else sampled)
        return Estimate(
            problem, modes, loadings, in_time.smoothed(method.smooth), in_space, in_time
        )
