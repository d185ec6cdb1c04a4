"""What a fit has to say for itself: its doubts, and the lines of its summary."""

import numpy as np

from scieof_xr._fitting.completion import check_lines
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.inputs import Problem
from scieof_xr._gp.residuals import Residuals
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.redundancy import redundancy, redundancy_of
from scieof_xr._methods.scieof.sides import ModesInBases, Side
from scieof_xr._types import Array

_IDENTIFIED = 0.01  # below this share, the modes inflate a coefficient's error over 10 times
_ALIKE = 0.5  # a correlation with the field
_SKEWED = 0.5  # the skewness of a lognormal variable whose values differ by a sixth
_CENTRINGS = {
    "grand": "one mean for the whole field, so the first mode may be the mean climate",
    "site": "each site's mean over time",
    None: "nothing, not even a mean",
}


def doubts(found: Estimate) -> list[str]:
    """Everything that deserves a warning."""
    problem, modes = found.problem, found.modes
    names, G = np.array(problem.inputs.names[1:], dtype=str), modes.moments.G[1:, 1:]
    over = "time" if problem.options.center == "site" else "the fitted entries"
    result = problem.doubts + list(modes.warnings)
    result += redundancy(problem.spatial, problem.R, "sites")
    result += redundancy(problem.temporal, problem.H, "times")
    result += redundancy_of(names, G, over) if names.size else []
    result += _broadcast(found) + _off_scale(found)
    sides = (
        ("spatial", problem.spatial, not found.in_space),
        ("temporal", problem.temporal, _time_is_identity(found)),
    )
    for side, covariates, identity in sides:
        if covariates and identity:
            result.append(
                f"The {side} covariates {[c.name for c in covariates]} do not constrain the modes, "
                f"because {side}_basis is the identity. They enter the attribution only."
            )
    return result + (_about_b(modes, names) if isinstance(modes, ModesInBases) else [])


def _about_b(modes: ModesInBases, names: Array) -> list[str]:
    """Doubts about the coefficients of the F that have these `names`."""
    solution, squares, result = modes.solution, np.diag(modes.moments.G)[1:], []
    # A large offset or fixed map is always absorbed, and is no reason to doubt the coefficient.
    left = solution.free * squares
    absorbed = names[(left < _IDENTIFIED * modes.moments.anomalies[1:]) & (squares > 0)]
    if absorbed.size:
        result.append(
            f"The coefficient of {' and of '.join(absorbed)} is not identified: the modes can "
            f"absorb over {1 - _IDENTIFIED:.0%} of its variation. Predictions hold, but do not "
            "interpret the coefficient; try fewer modes or smaller bases."
        )
    if solution.stalled and solution.converged:
        result.append(
            "The paper's iteration stopped at coefficients that fit clearly worse than the "
            "least-squares ones, so b and the modes are unreliable. Use solver='exact'."
        )
    if not solution.converged:
        result.append(
            "The fit has not converged: b still moved at the last step. Try fewer modes, or leave "
            "out collinear covariates."
        )
    return result


def _off_scale(found: Estimate) -> list[str]:
    """Doubts about an F that is like the raw field, whose logarithm or root the model describes."""
    link, inputs, moments = found.problem.options.link, found.problem.inputs, found.modes.moments
    if link.kind == "logarithm":
        remedy = "np.log of it"
    elif link.power != 1:
        remedy = f"it to the power 1/{link.power:g}"
    else:
        return []
    units, result = [f.units for f in inputs.fields for _ in f.free_columns], []
    for k, own in enumerate(units if moments.seen.any() else (), 1):
        values = moments.sample[k] + moments.centred.origin[moments.plan.rows, k, None]
        values = values[moments.seen] - values[moments.seen].mean()
        skewed = np.mean(values**3) > _SKEWED * np.mean(values**2) ** 1.5
        alike = abs(moments.G[0, k]) > _ALIKE * np.sqrt(moments.G[0, 0] * moments.G[k, k])
        if skewed and (alike or (own and own == inputs.variable.units)):
            result.append(
                f"The covariate {inputs.names[k]!r} is skewed and is like "
                f"{inputs.name!r}, but enters the Gaussian field linearly, so its peaks are blown "
                f"up in predictions. Give {remedy}, without units, in the fit and the targets."
            )
    return result


def _broadcast(found: Estimate) -> list[str]:
    """Doubts about an F that is only a series or a map, as `Dataset.where` leaves them."""
    moments, inputs = found.modes.moments, found.problem.inputs
    seen, result = moments.seen, []
    for k in range(1, len(inputs.names)) if seen.size else ():
        values = moments.sample[k] + moments.centred.origin[moments.plan.rows, k, None]
        spans = [
            np.max(values, axis, where=seen, initial=-np.inf)
            - np.min(values, axis, where=seen, initial=np.inf)
            for axis in (0, 1)
        ]
        flat = [span.max() <= 1e-12 * np.abs(values).max() for span in spans]
        if flat[0] != flat[1]:
            same, kind = ("at every site", "temporal") if flat[0] else ("at every time", "spatial")
            result.append(
                f"The covariate {inputs.names[k]!r} spans space and time but is the same {same}, "
                "as Dataset.where leaves it, and so gets one coefficient. To make it a "
                f"{kind} covariate, mask the response alone, or use mask=."
            )
    return result


def _time_is_identity(found: Estimate) -> bool:
    return found.scores.design is None


def _side(side: Side | None, asked: object, covariates: tuple[Covariate, ...], each: str) -> str:
    if side is not None:
        basis = f"{side.label}{', chosen automatically' * (asked == 'auto')}"
        basis += f" ({side.basis.size} independent functions in all)"
    elif asked == "auto":
        basis = "each step has its own score, and new times are interpolated"
    else:
        basis = f"the identity, so each {each} has its own value"
    return f"covariates: {', '.join(c.name for c in covariates) or 'none'}; basis: {basis}"


def _smoothing(found: Estimate) -> str:
    """How much detail the modes keep: from a few functions' worth to the whole basis's."""
    if not found.smoothed:
        return "none"
    spans = []
    for name, left in (("space", found.loadings.freedom), ("time", found.scores.freedom)):
        if left is not None:
            span = " to ".join(dict.fromkeys(f"{end:,.0f}" for end in (left.min(), left.max())))
            spans.append(f"{span} in {name}")
    text = "each mode is smoothed as much as its noise calls for"
    return text + f"; effective degrees of freedom: {', '.join(spans)}" * bool(spans)


def _data(found: Estimate) -> str:
    problem = found.problem
    inputs, n, T = problem.inputs, problem.cells.size, problem.steps.size
    space, mask = inputs.space, problem.responses.mask
    where = "on the sphere" if space.on_sphere else "in the plane"
    parts = [f"{n:,} sites" + f" {where} ({', '.join(space.names)})" * bool(space.names)]
    if problem.responses.several:
        parts = [f"{cells.size:,} sites of {field.name}" for field, _, cells in problem.by_field]
    time, steps = inputs.time, "samples" if inputs.time.kind == "label" else "times"
    if time.members:
        members, each = time.frame.shape
        parts.append(f"{members:,} members ({time.members}) of {each:,} {steps} ({time.name})")
        parts[-1] += f", pooled as {T:,} samples that share the maps"
    else:
        parts.append(f"{T:,} {steps} ({time.name})")
    counts = {
        "sites masked": int((~mask).sum()),
        "sites dropped for lack of data": int(mask.sum()) - n,
        "times dropped for lack of data": time.values.size - T,
        "gaps, filled before the modes were found": n * T - problem.n_seen,
    }
    return "; ".join(parts + [f"{count:,} {what}" for what, count in counts.items() if count])


def _removed(problem: Problem) -> str:
    text = _CENTRINGS[problem.options.center]
    return (
        text + f"; also, at each site: {', '.join(problem.terms.labels)}" if problem.terms else text
    )


def _weights(problem: Problem) -> str:
    w = problem.responses.weights[problem.cells]
    w = w / w[w > 0].mean()
    text = "all sites count equally"
    if np.ptp(w):
        text = f"a site counts {w.min():.3g} to {w.max():.3g} times as much as the average one"
    if problem.options.standardize:
        constant = int(np.sum((w > 0) & (problem.weights == 0)))
        text += "; each site is standardised, so a quiet one matters as much as a lively one"
        text += f"; {constant:,} constant sites do not count" * bool(constant)
    if problem.responses.several:
        text += "; the fields are scaled to the same total variance, and share their scores"
    return text


def _solver(found: Estimate) -> str:
    exact = found.problem.options.solver == "exact"
    text = "exact least squares" if exact else "the paper's iteration"
    if not isinstance(found.modes, ModesInBases):
        return text + "; converged"
    solution = found.modes.solution
    text += "; converged" if solution.converged else "; not converged"
    return text + f" at step {solution.steps} of the search for b" * bool(solution.b.size)


def _error(found: Estimate, residuals: Residuals) -> str:
    inputs, link = found.problem.inputs, found.problem.options.link
    units = link.labels(inputs.variable.units, "")[0]
    units = f" {units}" * (units not in ("", "1"))
    what = "data" if link.is_identity else "Gaussian field"
    text = f"the modes miss the {what} by {residuals.noise**0.5:.4g}{units} at fitted sites"
    if found.in_space:
        error = (residuals.noise + residuals.site_excess) ** 0.5
        text += f", and by {error:.4g}{units} at held-out sites"
    return text


def _method(found: Estimate) -> list[tuple[str, str]]:
    problem = found.problem
    space = found.in_space.space if found.in_space else None
    time = found.in_time.time if found.in_time else None
    options, fields = problem.options, ", ".join(c.name for c in problem.inputs.fields)
    covariates = problem.spatial or problem.temporal or fields
    if space is None and _time_is_identity(found) and not covariates:
        return [("Method", "classical EOF analysis, without smoothing or covariates")]
    return [
        ("Space (R)", _side(space, options.spatial_basis, problem.spatial, "site")),
        ("Time (H)", _side(time, options.temporal_basis, problem.temporal, "step")),
        *[("Both (F)", fields)] * bool(fields),
        ("Smoothing", _smoothing(found)),
        *[("Solver", _solver(found))] * bool(fields or options.solver != "exact"),
    ]


def report(found: Estimate, residuals: Residuals, doubts: list[str]) -> tuple[tuple[str, str], ...]:
    """The summary's headings and lines."""
    problem = found.problem
    inputs, link, mixed_units = problem.inputs, problem.options.link, problem.responses.several
    return (
        ("Data", _data(found)),
        *[("Distribution", link.describe(inputs.name))] * (not link.is_identity),
        ("Removed", _removed(problem)),
        ("Weights", _weights(problem)),
        *_method(found),
        ("Modes", f"{found.modes.singular_values.size}: {found.reason}"),
        *[("RMS error", _error(found, residuals))] * (not mixed_units),
        *check_lines(problem),
        *(("Note", note) for note in problem.responses.notes),
        *(("Warning", doubt) for doubt in doubts),
    )
