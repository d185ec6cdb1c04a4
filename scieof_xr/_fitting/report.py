"""What a fit has to say for itself: its doubts, and the lines of its summary."""

import numpy as np

from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.joined import field_of_site
from scieof_xr._fitting.sides import Side
from scieof_xr._gp.residuals import Residuals
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.redundancy import redundancy, redundancy_of
from scieof_xr._types import Array

_IDENTIFIED = 0.01  # below this share, the modes inflate a coefficient's error over 10 times
_CENTRINGS = {"grand": "one mean", "site": "each site's time mean", None: "nothing"}


def doubts(found: Estimate) -> list[str]:
    """Everything that deserves a warning."""
    problem, solution = found.decomposer.problem, found.modes.solution
    names, G = np.array(problem.inputs.names[1:], dtype=str), found.modes.projection.G[1:, 1:]
    over = "time" if problem.options.center == "site" else "the fitted entries"
    result = problem.doubts + found.modes.doubts
    result += redundancy(problem.spatial, problem.R, "sites")
    result += redundancy(problem.temporal, problem.H, "times")
    result += redundancy_of(names, G, over) if names.size else []
    result += _broadcast(found)
    sides = (
        ("spatial", problem.spatial, found.decomposer.space is None),
        ("temporal", problem.temporal, _time_is_identity(found)),
    )
    for side, covariates, identity in sides:
        if covariates and identity:
            result.append(
                f"The {side} covariates {[c.name for c in covariates]} do not constrain the modes, "
                f"because {side}_basis is the identity. They enter the attribution only."
            )
    # A large offset or fixed map is always absorbed, and is no reason to doubt the coefficient.
    left = solution.free * np.diag(G)
    absorbed = names[(left < _IDENTIFIED * found.modes.projection.anomalies[1:]) & (np.diag(G) > 0)]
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


def _broadcast(found: Estimate) -> list[str]:
    """Doubts about an F that is only a series or a map, as `Dataset.where` leaves them."""
    projection, inputs = found.modes.projection, found.decomposer.problem.inputs
    seen, result = projection.seen, []
    for k in range(1, len(inputs.names)) if seen.size else ():
        values = projection.sample[k] + projection.means[found.decomposer.plan.rows, k, None]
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
    return (
        found.decomposer.time is None and found.decomposer.problem.options.temporal_basis != "auto"
    )


def _side(
    side: Side | None, asked: object, covariates: tuple[Covariate, ...], freedom: Array | None
) -> str:
    if side is None:
        basis = "the identity"
        if asked == "auto":
            basis = "a function for each step, and for new times a Gaussian process for each mode"
    else:
        basis = f"{side.label}{', chosen automatically' * (asked == 'auto')}"
        basis += f" ({side.basis.size} independent functions in all)"
    text = f"covariates: {', '.join(c.name for c in covariates) or 'none'}; basis: {basis}"
    if side is not None and freedom is not None and freedom.min() < side.basis.size - 0.5:
        text += f"; smoothing leaves each mode {freedom.min():.0f} to {freedom.max():.0f} of them"
    return text


def _data(found: Estimate) -> str:
    problem = found.decomposer.problem
    inputs, n, T = problem.inputs, problem.cells.size, problem.steps.size
    space, masked = inputs.space, int((~inputs.mask).sum())
    where = "on the sphere" if space.on_sphere else "in the plane"
    parts = [f"{n:,} sites" + f" {where} ({', '.join(space.names)})" * bool(space.names)]
    if inputs.joined:
        sizes = zip(np.bincount(field_of_site(problem)), inputs.joined, strict=True)
        parts = [f"{size:,} sites of {field.name}" for size, field in sizes]
    parts.append(
        f"{T:,} {'samples' if inputs.time.kind == 'label' else 'times'} ({inputs.time.name})"
    )
    if inputs.time.members:
        parts[-1] += f", pooled over {inputs.time.frame.shape[0]} members ({inputs.time.members})"
    counts = {
        "sites masked": masked,
        "sites dropped for lack of data": space.frame.size - masked - n,
        "times dropped for lack of data": inputs.time.values.size - T,
        "gaps, filled before the modes were found": n * T - problem.n_seen,
    }
    return "; ".join(parts + [f"{count:,} {what}" for what, count in counts.items() if count])


def _weights(problem: Problem) -> str:
    w = problem.inputs.weights[problem.cells]
    w = w / w[w > 0].mean()
    text = "equal" if np.ptp(w) == 0 else f"{w.min():.3g} to {w.max():.3g} of their mean"
    if problem.options.standardize:
        constant = int(np.sum((w > 0) & (problem.weights == 0)))
        text += "; standardised by each site's variance"
        text += f", with none for {constant:,} constant sites" * bool(constant)
    return text + "; each field scaled to the same total variance" * bool(problem.inputs.joined)


def _solver(found: Estimate) -> str:
    solution, options = found.modes.solution, found.decomposer.problem.options
    text = f"{options.solver}; " + ("converged" if solution.converged else "not converged")
    if solution.b.size:
        text += f" at step {solution.steps} of the search for b"
    return text


def report(
    found: Estimate, freedom: dict[str, Array | None], residuals: Residuals, doubts: list[str]
) -> tuple[tuple[str, str], ...]:
    """The summary's headings and lines."""
    decomposer, problem = found.decomposer, found.decomposer.problem
    options = problem.options
    smoothed = options.smooth and not (decomposer.space is None and _time_is_identity(found))
    error = f"{residuals.noise**0.5:.4g} at fitted sites"
    if decomposer.space is not None:
        error += f", {(residuals.noise + residuals.site_excess) ** 0.5:.4g} at held-out sites"
    lines = [
        ("Data", _data(found)),
        ("Centring", f"{_CENTRINGS[options.center]} removed"),
        *([("Also removed", ", ".join(problem.terms.labels))] if problem.terms else []),
        ("Weights", _weights(problem)),
        (
            "Space (R)",
            _side(decomposer.space, options.spatial_basis, problem.spatial, freedom["space"]),
        ),
        (
            "Time (H)",
            _side(decomposer.time, options.temporal_basis, problem.temporal, freedom["time"]),
        ),
        ("Both (F)", ", ".join(c.name for c in problem.inputs.fields) or "none"),
        ("Smoothing", "for each mode, by restricted likelihood" if smoothed else "none"),
        ("Modes", f"{found.modes.solution.s.size}: {found.reason}"),
        ("Solver", _solver(found)),
    ]
    lines += [("RMS error", error)] * (not problem.inputs.joined)  # it would mix their units
    lines += [("Note", note) for note in problem.inputs.notes]
    return (*lines, *(("Warning", doubt) for doubt in doubts))
