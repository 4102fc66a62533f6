"""What is built on a wrong score must go with it."""

import numpy as np
import pytest

from pymc_cubethin.core._chains import PRODUCTS, Chains, Metadata, Precomputed
from pymc_cubethin.core._options import Options
from pymc_cubethin.core._passes import Passes
from pymc_cubethin.core._thin import weigh


@pytest.mark.parametrize(("fault", "n_products"), [(0, 1), (0.5, 0)])
def test_products_that_hold_a_score_stand_or_fall_with_it(fault, n_products):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 1000, 1))
    scores = fault - x
    product = rng.binomial(1, 0.5, x.shape) * scores  # the score in one state of a label
    passes = Passes((4, 1000), 1)
    chains = Chains.build(
        passes,
        Metadata(value_names=["x"], diagnosed=np.array([True]), score_names=["x"]),
        draws=passes.cut(x),
        scores=passes.cut(scores),
        precomputed=[Precomputed(passes.cut(product), ["label"], [PRODUCTS])],
        values=passes.cut(x),
        matched=np.arange(1),
        quantities=passes.cut(x[..., :0]),
    )
    weighted = weigh(chains, Options.checked("auto", "signed", 0, 1000), [])
    assert len(weighted.basis.precomputed) == n_products
    assert weighted.weighting.mean == pytest.approx(0, abs=0.05)
