"""Which folder may import what."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pymc_cubethin

PACKAGE = Path(pymc_cubethin.__file__).parent
ARVIZ = {"arviz", "arviz_base", "arviz_stats", "pandas", "xarray"}
ALLOWED = {
    "core": {"scipy"},
    "model": {"._upstream", ".core", "cloudpickle", "pymc", "pytensor", "scipy"},
    "containers": {"._upstream", ".core", "dask", "scipy", *ARVIZ},
    "results": {"._upstream", ".core", ".containers", *ARVIZ},
}


def imported(path):
    """Yield each library that a file imports, or for the package itself, `.folder`."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = alias.name
                if isinstance(node, ast.ImportFrom):
                    name = (
                        resolve_name("." * node.level + (node.module or ""), package) + "." + name
                    )
                root, *rest = name.split(".")
                yield f".{rest[0]}" if root == PACKAGE.name else root


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_go_one_way(folder):
    found = {name for path in (PACKAGE / folder).rglob("*.py") for name in imported(path)}
    assert "numpy" in found
    assert found - sys.stdlib_module_names <= {"numpy", f".{folder}", *ALLOWED[folder]}
