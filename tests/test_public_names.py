"""The package uses only those names of its dependencies that a release cannot silently remove."""

import ast
import re
from pathlib import Path

import pytest

import scieof_xr

ROOT = Path(scieof_xr.__file__).parent
# Modules that their projects call internal, although no underscore says so.
INTERNAL = re.compile(
    r"(xarray|pandas|numpy)\.(core|compat|util|namedarray|structure|computation|coding|conventions)\b"
    r"|xarray\.backends\.(api|common|locks|file_manager|plugins|writers|zarr|\w+_)\b"
)
# xarray's guide to writing a backend prescribes this one.
DOCUMENTED = "xarray.core.indexing"
STANDARD_LIBRARY = {"_getframe", "_replace", "_asdict", "_fields"}  # documented, despite the mark
ALIASES = {"xr": "xarray", "pd": "pandas", "np": "numpy"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                yield node.id
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("self", "cls"):
                yield node.attr


def is_internal(path):
    if path.startswith(("scieof_xr", DOCUMENTED)):
        return False
    return any(map(is_private, path.split("."))) or bool(INTERNAL.match(path))


def private_names(tree, own):
    """Imports of private names, and private attributes that the package does not define."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from filter(is_internal, (module + alias.name for alias in node.names))
        elif isinstance(node, ast.Attribute):
            head, _, rest = ast.unparse(node).partition(".")
            if is_private(node.attr) and node.attr not in own:
                yield node.attr
            elif INTERNAL.fullmatch(path := f"{ALIASES.get(head, head)}.{rest}"):
                yield path
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            name = str(getattr(node.args[1], "value", ""))
            if is_private(name) and name not in own:
                yield name


def test_the_source_uses_no_private_name_of_a_dependency():
    trees = {path: ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}
    own = STANDARD_LIBRARY | {name for tree in trees.values() for name in defined_names(tree)}
    found = {(path.name, name) for path, tree in trees.items() for name in private_names(tree, own)}
    assert len(trees) > 50
    assert not found


@pytest.mark.parametrize(
    "code",
    [
        "from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK",
        "from xarray.backends import locks",
        "from xarray.core.utils import is_duck_array",
        "import scipy._lib.decorator",
        "from dask.array.core import _concatenate2",
        "array.variable._in_memory",
        "getattr(array, '_meta', None)",
        "xr.core.variable.as_variable(values)",
    ],
)
def test_the_scan_finds(code):
    assert list(private_names(ast.parse(code), {"_state"}))
