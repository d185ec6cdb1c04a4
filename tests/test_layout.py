import ast
import subprocess
import sys
from pathlib import Path

import scieof_xr

ROOT = Path(scieof_xr.__file__).parent
LAYERS = ["_core", "_bases", "_gp", "_chunks", "_labels", "_plots", "_state", "_storage"]
LAYERS += ["_model", "_fitting"]
LAYERS += ["_datasets", "merra2", "metrics", "baselines", "_study", "_accessor", "_cli", "__main__"]


def imports(path):
    """What a module imports when it runs, leaving out what is there for annotations only."""
    tree = ast.parse(path.read_text())
    tree.body = [
        n for n in tree.body if "TYPE_CHECKING" not in ast.unparse(getattr(n, "test", tree.body[0]))
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way_and_the_numerics_know_no_xarray():
    checked = 0
    for path in ROOT.rglob("*.py"):
        layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for name in imports(path) if layer in LAYERS else ():
            checked += 1
            if name[0] == "scieof_xr" and name[1:] and name[1] in LAYERS:
                assert LAYERS.index(name[1]) <= LAYERS.index(layer), (path, name)
            assert name[0] != "xarray" or LAYERS.index(layer) > LAYERS.index("_chunks"), path
    assert checked > 100


def test_importing_the_package_loads_no_plotting_or_cluster_library():
    code = (
        "import sys, scieof_xr; print({'matplotlib', 'cartopy', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
