"""A model described, as text and for notebooks."""

import html
import textwrap

import numpy as np

from scieof_xr._results import attribution, distinct, modes
from scieof_xr._state import State

_SHOWN = 10  # modes


def title_of(state: State) -> str:
    """The first line of a model's summary."""
    if state.listed:
        return f"SCIEOF model of {' and '.join(state.each_field())}"
    response = state.response
    return f"SCIEOF model of {response.name}" + f" [{response.units}]" * bool(response.units)


def _variance(state: State) -> str:
    shares = modes.squares(state) / state.total
    unrotated = state.weights @ np.sum(state.patterns**2, axis=1)
    together = unrotated * state.steps.size / state.total
    if shares.size == 1:
        return f"the mode explains {together:.1%} of what was not removed"
    each = [f"{share:.1%}" for share in shares[:_SHOWN]] + ["..."] * (shares.size > _SHOWN)
    return f"the modes explain {together:.1%} of what was not removed; in turn, {', '.join(each)}"


def lines_of(state: State) -> list[tuple[str, str]]:
    """The headings and texts of a model's summary."""
    lines = [*state.report, ("Variance", _variance(state))]
    lines += distinct.summary_lines(state)
    lines += [("Rotation", str(state.rotated))] * bool(state.rotated)
    units = modes.coefficient_units(state)
    for name, b, unit in zip(state.regressor_names, state.b, units, strict=True):
        size = f"{b:.4g} {unit if unit != '1' else ''}".strip()
        lines.append(("Coefficient", f"{name}: {size}, its effect beyond what the modes explain"))
    lines += attribution.summary_lines(state, _SHOWN)
    return sorted(lines, key=lambda line: line[0] in ("Note", "Warning"))


def as_text(title: str, lines: list[tuple[str, str]]) -> str:
    """A title, then a heading and a line or two for each topic."""
    wrapper = textwrap.TextWrapper(
        100, subsequent_indent=" " * 15, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([title, *(wrapper.fill(f"  {k:<13}{v}") for k, v in lines)])


def as_html(title: str, lines: list[tuple[str, str]]) -> str:
    """The same as a table, with every name escaped."""
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{html.escape(heading)}</th><td {cell}>{html.escape(text)}</td></tr>"
        for heading, text in lines
    )
    body = f"<b>{html.escape(title)}</b><table>{rows}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
