"""A criterion that cannot be computed says why."""

import numpy as np
import pytest

from pymc_cubethin.results._comparison import Samples, stein_discrepancies
from pymc_cubethin.results._provenance import WeightedRows

X = np.random.default_rng(0).normal(size=(30, 1))


@pytest.mark.parametrize("scored", [None, (X, np.where(X > 1, np.inf, -X))], ids=["none", "inf"])
def test_without_finite_scores_the_stein_discrepancy_is_nan_and_says_so(scored):
    samples = Samples(*map(WeightedRows.equally, np.arange(30).reshape(3, 10)))
    notes = []
    assert np.isnan(stein_discrepancies(scored, samples, notes)).all()
    (note,) = notes
    assert note.startswith("The Stein discrepancy is NaN")
