"""Every public function and method describes its parameters and result, and its examples run."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import scieof_xr as sx
from scieof_xr._accessor import Accessor
from scieof_xr._plots import Plots
from scieof_xr.baselines._fitted import FittedModes


def public():
    """Each public function, class, method and property, by name."""
    found = {"Plots": Plots, "Accessor.plot": Accessor.plot, "FittedModes": FittedModes}
    for module in (sx, sx.merra2, sx.metrics, sx.baselines):
        prefix = module.__name__.partition(".")[2]
        named = {f"{prefix}.{name}".lstrip("."): getattr(module, name) for name in module.__all__}
        found |= {name: value for name, value in named.items() if callable(value)}
    for name, owner in list(found.items()):
        for key, member in inspect.getmembers(owner) if inspect.isclass(owner) else ():
            ours = inspect.isfunction(member) or isinstance(member, property)
            if ours and (key == "__call__" or key[0] != "_") and member not in found.values():
                found[f"{name}.{key}"] = member
    return found


PUBLIC = public()
# Users get these from a fit, or as errors, and never call them.
UNCALLED = {
    "Coupled",
    "Forecaster",
    "Oscillations",
    "Model",
    "Plots",
    "FittedModes",
    "InputError",
    "SCIEOFWarning",
}
MAIN = {"fit", "eof", "compare", "simulate", "read_stations", "read_index", "sample_ersst"}
MAIN |= {"Plots.__call__", "Accessor.plot", "metrics.rpmse", "metrics.crps", "metrics.grassmann"}
MAIN |= {f"baselines.{name}" for name in sx.baselines.__all__}
MAIN |= {f"Model.{name}" for name in ("predict", "fill", "sample", "attribute", "regression_maps")}
WITH_EXAMPLES = {name for name in PUBLIC if ">>>" in (inspect.getdoc(PUBLIC[name]) or "")}


def undescribed(subject):
    """The parts of a callable that its docstring leaves out, and parameters that it makes up."""
    text = inspect.getdoc(subject) or ""
    if isinstance(subject, property):
        return set() if text else {"the docstring"}
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", text, re.M | re.S)
    entries = re.findall(r"^([\w*][\w, *]*?)(?: : .*)?\n +\S", section[1] if section else "", re.M)
    described = {name.strip("* ") for entry in entries for name in entry.split(",")}
    signature = inspect.signature(subject)
    silent = inspect.isclass(subject) or signature.return_annotation in (None, "None")
    result = set() if silent or "\nReturns\n---" in text else {"the result"}
    return (described ^ set(signature.parameters) - {"self"}) | result


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - UNCALLED))
def test_parameters_and_result_are_described(name):
    assert undescribed(PUBLIC[name]) == set()


def test_the_check_notices_what_is_left_out():
    def function(a, b, c) -> int:
        """Add.

        Parameters
        ----------
        a, d : int
            Terms.
        b : int
        """

    assert undescribed(function) == {"b", "c", "d", "the result"}


def test_the_main_names_have_examples():
    assert set() == MAIN - WITH_EXAMPLES


@pytest.mark.parametrize("name", sorted(WITH_EXAMPLES))
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subject = PUBLIC[name]
    known = {name.rpartition(".")[2]: subject}  # as in the module where it is defined
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(subject), known, name, None, 0)
    failed, _ = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert not failed
