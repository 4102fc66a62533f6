"""Threads change nothing but the time."""

import os
import threading

import numpy as np
import pytest
from targets import log_gamma

from pymc_cubethin import core
from pymc_cubethin.core import _passes


@pytest.mark.parametrize(
    ("cores", "asked", "expected"),
    [(4, "", 4), (4, "1", 1), (4, "3,1", 3), (2, "16", 2), (2, "0", 2)],
)
def test_the_number_of_threads(cores, asked, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert _passes.threads() == expected
    passes = _passes.Passes((4, 80_000), 1)
    used = set(passes.map(lambda _: threading.get_ident(), passes.spans))
    assert len(used) <= expected
    assert (threading.get_ident() in used) == (expected == 1)


def test_threads_give_the_same_result(monkeypatch):
    x, s = log_gamma(0, (2, 140_000, 2))
    x[0, :50] -= np.linspace(40, 0, 50)[:, None]
    results = []
    for count in (1, 3):
        monkeypatch.setattr(_passes, "threads", lambda count=count: count)
        results.append(core.thin(x, 200, scores=s, random_seed=0))
    assert results[0].burn_in[0] > 30
    for name in ("indices", "estimate", "mcse"):
        np.testing.assert_array_equal(*(getattr(result, name) for result in results))
