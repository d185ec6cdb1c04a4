"""A model described, as text and for notebooks."""

import html
import textwrap

import numpy as np

from scieof_xr._results import attribution, modes, results
from scieof_xr._state import State

_SHOWN = 10  # modes


def _title(state: State) -> str:
    response = state.in_field_units.response
    return f"SCIEOF model of {response.name}" + f" [{response.units}]" * bool(response.units)


def _variance(state: State) -> str:
    shares = modes.squares(state) / state.total
    unrotated = state.loadings.weights @ np.sum(state.loadings.values**2, axis=1)
    together = unrotated * state.scores.steps.size / state.total
    if shares.size == 1:
        return f"the mode explains {together:.1%} of what was not removed"
    each = [f"{share:.1%}" for share in shares[:_SHOWN]] + ["..."] * (shares.size > _SHOWN)
    return f"the modes explain {together:.1%} of what was not removed; in turn, {', '.join(each)}"


def _lines(state: State) -> list[tuple[str, str]]:
    lines = [*state.report, ("Variance", _variance(state))]
    lines += [("Rotation", state.rotated)] * bool(state.rotated)
    units = results.coefficient_units(state)
    for name, b, unit in zip(state.field_names, state.b, units, strict=True):
        size = f"{b:.4g} {unit if unit != '1' else ''}".strip()
        lines.append(("Coefficient", f"{name}: {size}, its effect beyond what the modes explain"))
    lines += attribution.summary_lines(state, _SHOWN)
    return sorted(lines, key=lambda line: line[0] in ("Note", "Warning"))


def as_text(state: State) -> str:
    """A heading and a line or two for each topic."""
    wrapper = textwrap.TextWrapper(
        100, subsequent_indent=" " * 15, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([_title(state), *(wrapper.fill(f"  {k:<13}{v}") for k, v in _lines(state))])


def as_html(state: State) -> str:
    """The same as a table, with every name escaped."""
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{html.escape(heading)}</th><td {cell}>{html.escape(text)}</td></tr>"
        for heading, text in _lines(state)
    )
    body = f"<b>{html.escape(_title(state))}</b><table>{rows}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
