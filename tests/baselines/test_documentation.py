import doctest
import inspect
import re
from pathlib import Path

import pytest

import scieof_xr as sx
from scieof_xr.baselines._fitted import Fitted, FittedModes

CLASSES = [getattr(sx.baselines, name) for name in sx.baselines.__all__]
FUNCTIONS = [sx.compare, sx.simulate, *(getattr(sx.metrics, name) for name in sx.metrics.__all__)]
METHODS = [
    getattr(member, "fget", member)
    for owner in (Fitted, FittedModes)
    for name, member in vars(owner).items()
    if not name.startswith("_")
]


@pytest.mark.parametrize("subject", [*CLASSES, *FUNCTIONS], ids=lambda subject: subject.__name__)
def test_the_examples_run(subject):
    example = doctest.DocTestParser().get_doctest(
        subject.__doc__, {subject.__name__: subject}, subject.__name__, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_every_parameter_and_result_is_described():
    downloads = [getattr(sx.merra2, name) for name in sx.merra2.__all__]
    for subject in [*CLASSES, CLASSES[0].fit, *METHODS, *FUNCTIONS, *downloads]:
        text = inspect.getdoc(subject)
        described = ", ".join(re.findall(r"^([\w, ]+) : ", text, re.MULTILINE)).split(", ")
        assert set(inspect.signature(subject).parameters) <= {"self", *described}, subject
        assert subject in CLASSES or "\nReturns\n" in text, subject


def test_the_competitors_share_no_gaussian_model_with_ours():
    sources = {
        path.name: path.read_text() for path in Path(sx.baselines.__file__).parent.glob("*.py")
    }
    assert "_kriging.py" in sources
    assert [name for name, text in sources.items() if re.search(r"\b_gp\b", text)] == []
