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
    "core": {"scipy", "threadpoolctl"},
    "model": {"._upstream", ".core", "cloudpickle", "pymc", "pytensor", "scipy"},
    "containers": {"._upstream", ".core", "dask", *ARVIZ},
    "results": {"._upstream", ".core", ".containers", "matplotlib", "rich", "scipy", *ARVIZ},
    "pipeline": {"._upstream", ".core", ".containers", ".model", "scipy", "xarray"},
}
CORE_ORDER = [
    "statistics",
    "diagnostics",
    "control_variates",
    "log_density",
    "weights",
    "cube",
    "refinement",
    "emulation",
]


def imported(path):
    """Yield each library that a file imports, or for the package itself, `.folder.part`."""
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
                yield "." + ".".join(rest[:2]) if root == PACKAGE.name else root


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_go_one_way(folder):
    found = {name for path in (PACKAGE / folder).rglob("*.py") for name in imported(path)}
    assert "numpy" in found
    folders = {".".join(name.split(".")[:2]) for name in found}
    assert folders - sys.stdlib_module_names <= {"numpy", f".{folder}", *ALLOWED[folder]}


@pytest.mark.parametrize("folder", CORE_ORDER)
def test_each_step_of_the_method_imports_only_earlier_ones(folder):
    found = {name for path in (PACKAGE / "core" / folder).glob("*.py") for name in imported(path)}
    steps = {name.removeprefix(".core.") for name in found} & set(CORE_ORDER)
    assert steps <= set(CORE_ORDER[: CORE_ORDER.index(folder) + 1])
    assert not found & {".core._thin", ".core._from_arrays"}


def test_the_order_names_every_folder_of_the_core():
    assert {path.parent.name for path in PACKAGE.glob("core/*/__init__.py")} == set(CORE_ORDER)
