"""A model described, as text and for notebooks."""

import html
import textwrap

import numpy as np

from scieof_xr._model import attribution, modes, results
from scieof_xr._state import State

_SHOWN = 10  # modes


def _title(state: State) -> str:
    units = f" [{state.response.units}]" if state.response.units else ""
    return f"SCIEOF model of {state.response.name}{units}"


def _lines(state: State) -> list[tuple[str, str]]:
    shares = modes.squares(state) / state.total
    shown = ", ".join(f"{share:.1%}" for share in shares[:_SHOWN]) + ", ..." * (
        shares.size > _SHOWN
    )
    unrotated = state.loadings.weights @ np.sum(state.loadings.values**2, axis=1)
    together = unrotated * state.scores.steps.size / state.total
    lines = [*state.report, ("Variance", f"{together:.1%} in all: {shown}")]
    lines += [("Rotation", state.rotated)] * bool(state.rotated)
    units = results.coefficient_units(state)
    for name, b, unit in zip(state.field_names, state.b, units, strict=True):
        lines.append(("Coefficient", f"{name}: {b:.4g} {unit if unit != '1' else ''}".strip()))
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
