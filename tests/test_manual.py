import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import scieof_xr as sx

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SKETCH = re.compile(r"^```py\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")
    assert namespace["sx"] is sx


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_is_short_and_its_sketches_are_python(page):
    text = page.read_text("utf-8")
    assert len(text.split()) <= 2000
    for block in SKETCH.findall(text):
        compile(block, page.name, "exec")


def test_the_readme_links_to_every_page_and_to_nothing_else_that_is_missing():
    """Sphinx checks the links inside the manual."""
    targets = re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text("utf-8"))
    linked = {ROOT / target for target in targets}
    assert [page.name for page in PAGES[1:] if page not in linked] == ["index.md"]


@pytest.mark.parametrize("name", ["enso", "merra2", "stations"])
def test_notebooks_run_and_draw(name, monkeypatch):
    monkeypatch.delenv("MERRA2_ROOT", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": ROOT / "notebooks"}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert not any("SCIEOFWarning" in output.get("text", "") for output in outputs)


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in sx.__all__ if name[0] != "_" and f"xr.{name}" not in reference] == []
