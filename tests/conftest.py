import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # for the worker processes, which share the cores
# PyTensor would record the call stack for every node it makes. A later flag overrides this one.
os.environ["PYTENSOR_FLAGS"] = "traceback__limit=0," + os.environ.get("PYTENSOR_FLAGS", "")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # graphs are many small objects, and collecting them often is slow


def pytest_collection_finish():
    gc.freeze()  # the libraries are loaded, and no collection need walk them again


@pytest.fixture
def uncompiled():
    """Run PyTensor graphs in Python, as compiling a model takes longer than testing it.

    With CUBETHIN_COMPILE=1, they use PyTensor's default backend like any user's.
    """
    import pytensor

    flags = {} if os.environ.get("CUBETHIN_COMPILE") else {"mode": "FAST_COMPILE", "cxx": ""}
    with pytensor.config.change_flags(**flags):
        yield


@pytest.fixture
def always_compiling(monkeypatch):
    """Compile even for a short run, as for a long one."""
    from pymc_cubethin.model.evaluation._function import Function

    monkeypatch.setattr(Function, "_batches", lambda *args: None)


@pytest.fixture
def no_compiling(monkeypatch):
    import pytensor

    from pymc_cubethin.model.evaluation import _function

    def refuse(*args, **kwargs):
        raise AssertionError("a function was compiled")

    def forbid():
        monkeypatch.setattr(_function, "compile_function", refuse)
        monkeypatch.setattr(pytensor, "function", refuse)

    return forbid


@pytest.fixture
def posteriordb():
    path = os.environ.get("POSTERIORDB")
    if not path:
        pytest.skip("set POSTERIORDB to a copy of posteriordb")
    return Path(path)
