"""Imports point one way. Those for annotations and those inside functions count too."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import scieof_xr

ROOT = Path(scieof_xr.__file__).parent
# From the bottom up. A top-level module that is not listed lies below them all.
LAYERS = ["_core", "_bases", "_gp", "_blocks", "_methods", "_inference", "_labels", "_prepare"]
LAYERS += ["_plots", "_state", "_storage", "_results", "_fitting"]
LAYERS += ["_readers", "merra2", "metrics", "baselines", "_study", "_accessor", "_cli", "__main__"]


def imports_of(root):
    """Each module under `root`, with the modules that it imports."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    found = {name.removesuffix(".__init__"): set() for name in paths}
    for name, path in paths.items():
        imported = found[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(source, name.rpartition(".")[0])
                modules = (f"{source}.{alias.name}" for alias in node.names)
                imported.update(module if module in found else source for module in modules)
    return found


def height(module):
    top = module.split(".")[1:2]
    return len(LAYERS) if not top else LAYERS.index(top[0]) if top[0] in LAYERS else -1


def upward(imports):
    pairs = ((module, other) for module in imports for other in imports[module] & imports.keys())
    return sorted((module, other) for module, other in pairs if height(other) > height(module))


def circle(imports):
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


@pytest.fixture(scope="module")
def imports():
    return imports_of(ROOT)


def test_no_import_goes_up_the_layout(imports):
    assert "scieof_xr._plots" in imports["scieof_xr._results.model"]
    assert upward(imports) == []


def test_no_imports_go_in_a_circle(imports):
    assert circle(imports) is None


def test_the_numerics_know_no_xarray(imports):
    numerics = [module for module in imports if height(module) <= LAYERS.index("_inference")]
    assert len(numerics) > 10
    assert [m for m in numerics if "xarray" in {name.split(".")[0] for name in imports[m]}] == []


@pytest.mark.parametrize(
    "hidden",
    [
        "if TYPE_CHECKING:\n    from scieof_xr._results.model import Model",
        "def draw():\n    from .._results import model",
    ],
)
def test_the_checks_see_hidden_imports(tmp_path, hidden):
    sources = {"_plots/__init__.py": hidden, "_results/model.py": "import scieof_xr._plots"}
    for name, source in sources.items():
        (tmp_path / "scieof_xr" / name).parent.mkdir(parents=True)
        (tmp_path / "scieof_xr" / name).write_text(source)
    imports = imports_of(tmp_path / "scieof_xr")
    assert upward(imports) == [("scieof_xr._plots", "scieof_xr._results.model")]
    assert set(circle(imports)) == {"scieof_xr._plots", "scieof_xr._results.model"}


def test_importing_the_package_loads_no_plotting_or_cluster_library():
    code = (
        "import sys, scieof_xr; print({'matplotlib', 'cartopy', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
