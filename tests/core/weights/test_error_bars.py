"""Error bars where small residuals prove nothing."""

from dataclasses import replace

import numpy as np
import pytest
from targets import normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin
from pymc_cubethin.core._chains import DERIVED
from pymc_cubethin.core._from_arrays import chains_of
from pymc_cubethin.core._options import Options
from pymc_cubethin.core._thin import weigh
from pymc_cubethin.core.weights._error_bars import estimate


def test_derived_means_leave_room_for_a_mode_that_no_draw_visited():
    x = np.random.default_rng(0).binomial(1, 0.3, (4, 1000, 1)).astype(float)
    options = Options.checked("auto", "signed", 0, 1000)
    given = chains_of(x, options, conditional_means=np.full(x.shape, 0.3))
    derived = replace(given, metadata=replace(given.metadata, precomputed_kinds=[DERIVED]))
    found = estimate(weigh(derived, options, []), [])
    assert found.mean == pytest.approx(0.3)  # exactly, so there is no residual
    assert found.se == pytest.approx(1.5 * x.std() / x.size, rel=0.15)


def test_draws_that_are_off_the_posterior_have_that_offset_as_their_error():
    x = 3 * (normal_chains(0, (4, 1000, 1)) + 0.5)  # the posterior is N(0, 3²)
    with pytest.warns(CubeThinWarning, match="do not have mean zero"):
        result = thin(x, 50, scores=-x / 9, refine=False, random_seed=0)
    assert result.mcse == pytest.approx(1.5, rel=0.1)
