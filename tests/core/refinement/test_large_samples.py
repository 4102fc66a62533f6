"""A sample too large to be refined all at once."""

import numpy as np

from pymc_cubethin.core import thin


def test_rounding_errors_do_not_add_up_over_its_parts():
    # Each of three parts is due 0.42 more than a whole number of events. Alone, all round down.
    events = np.array([2405, 4805, 7205, 3605])
    ordered = np.arange(12_000)[:, None] < events
    x = np.random.default_rng(0).permuted(ordered, axis=0).astype(float)
    result = thin(x, 3000, random_seed=0)
    np.testing.assert_array_equal(x[result.indices].sum(axis=0), np.round(events / 4))
