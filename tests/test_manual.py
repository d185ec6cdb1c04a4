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
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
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


def outputs_of(notebook):
    """A notebook's printed text, and its pictures."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    texts = [output.get("text", "") for output in outputs] + [
        d.get("text/plain", "") for d in shown
    ]
    return "\n".join(texts), [data["image/png"] for data in shown if "image/png" in data]


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_notebooks_run_and_announce_stand_in_data(file, monkeypatch):
    for name in ("MERRA2_ROOT", "SCIEOF_TEST_DATA", "MPLBACKEND"):
        monkeypatch.delenv(name, raising=False)
    notebook = nbformat.read(file, as_version=4)
    _, stored = outputs_of(notebook)
    NotebookClient(notebook, resources={"metadata": {"path": file.parent}}).execute()
    text, pictures = outputs_of(notebook)
    assert len(pictures) == len(stored)
    assert ("STAND-IN DATA" in text) == (file.stem != "enso")  # whose data are in the package
    assert not re.search("Warning: (?!paper_mrts)", text)  # the paper's own solver may stall


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_notebooks_hold_small_outputs_from_real_data(file):
    notebook = nbformat.read(file, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    text, pictures = outputs_of(notebook)
    assert counts == list(range(1, len(counts) + 1))
    assert len(pictures) >= 2
    assert file.stat().st_size < 300_000
    assert not re.search(r"STAND-IN|(^|\s)(/\w+/|[A-Z]:\\)", text)
    assert "**Data:**" in notebook.cells[0].source


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in sx.__all__ if name[0] != "_" and f"xr.{name}" not in reference] == []
