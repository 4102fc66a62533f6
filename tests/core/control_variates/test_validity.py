import numpy as np
import pytest
from scipy import special
from targets import cauchy, kept_mean, log_gamma, normal_chains

from pymc_cubethin import CubeThinWarning
from pymc_cubethin.core import thin
from pymc_cubethin.core._from_arrays import chains_of
from pymc_cubethin.core._options import Options
from pymc_cubethin.core._thin import weigh
from pymc_cubethin.core.weights._error_bars import estimate


def truncated(seed):
    """Standard normals, the first cut off below -0.5, with the scores of the uncut density."""
    x = normal_chains(seed, rho=0.5)
    x[..., 0] = -special.ndtri(special.ndtr(x[..., 0]) * special.ndtr(0.5))
    return x, -x


def test_auto_leaves_out_the_offender_and_keeps_the_rest():
    x, s = truncated(0)
    with pytest.warns(CubeThinWarning, match=r"of 'draws\[..., 0\]' do not.*left out") as caught:
        result = thin(x, 200, scores=s, random_seed=0)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.estimate[0] == pytest.approx(0.5092, abs=0.05)
    np.testing.assert_allclose(result.estimate[1:], 0, atol=1e-8)


def test_an_explicit_set_is_kept_with_the_warning():
    x, s = truncated(0)
    with pytest.warns(CubeThinWarning, match="kept as asked"):
        assert thin(x, 200, scores=s, control_variates="score").n_control_variates == 3


def test_a_fault_hidden_by_correlation_is_found():
    x, s = truncated(1)
    mix = np.array([[1, 1, 1], [0, 0.01, 0], [0, 0, 0.01]])
    x, s = x @ mix, s @ np.linalg.inv(mix).T
    with pytest.warns(CubeThinWarning, match="mean zero"):
        result = thin(x, 200, scores=s, random_seed=0)
    assert np.abs(kept_mean(result, x) - x.mean((0, 1))).max() < 0.1 * x.std()


@pytest.mark.parametrize(
    ("target", "shape", "rho", "runs"),
    [
        (log_gamma, (2, 500, 2), 0.8, 200),
        (cauchy, (2, 500, 3), 0.5, 200),
        (cauchy, (2, 400, 100), 0.5, 25),
    ],
)
def test_healthy_runs_stay_quiet_and_whole(target, shape, rho, runs):
    options, alarms, cuts = Options("auto"), 0, 0
    for seed in range(runs):
        notes = []
        x, scores = target(seed, shape, rho)
        weighted = weigh(chains_of(x, options, scores=scores), options, notes)
        estimate(weighted, notes)
        cuts += weighted.burn_in.lengths.any()
        alarms += bool(notes)
    assert alarms <= runs / 100
    assert cuts <= runs / 100


def test_without_control_variates_the_sample_still_matches_the_chain():
    x = normal_chains(2)
    result = thin(x, 100, random_seed=0)
    np.testing.assert_allclose(kept_mean(result, x), x.mean((0, 1)), atol=0.005)


def hard_posterior(name, seed):
    """Draws, scores, and a function of the draws that has the given exact mean."""
    z = normal_chains(seed, (4, 400, 2))
    if name == "cauchy":
        return *cauchy(seed, z.shape, 0), lambda x: np.abs(x) < 1, 0.5
    if name == "modes":
        return z + np.array([30, 0, 0, 0])[:, None, None], -z, lambda x: x > 15, 0.25
    if name == "stuck":
        z[0] = 1.5
        return z, -z, lambda x: x, 0
    if name == "offset":
        return 1e9 + 1e-3 * z, -1e3 * z, lambda x: (x - 1e9) * 1e3, 0
    if name == "constant":
        return z * [1, 0], -z * [1, 0], lambda x: x, 0
    return z.astype("f4"), -z.astype("f4"), lambda x: x, 0


@pytest.mark.filterwarnings(r"ignore:The control variates of .draws\[..., 1\]. do not")
@pytest.mark.filterwarnings("ignore:A few far draws")  # a Cauchy variable has no sd
@pytest.mark.filterwarnings("ignore:This trace may have missed")
@pytest.mark.parametrize("name", ["cauchy", "modes", "stuck", "offset", "constant", "float32"])
def test_hard_posteriors_are_no_worse_than_plain_thinning(name):
    ours, plain = [], []
    for seed in range(4):
        x, s, f, truth = hard_posterior(name, seed)
        ours.append(kept_mean(thin(x, 100, scores=s, random_seed=seed), f(x)) - truth)
        plain.append(f(x).reshape(-1, 2)[8::16].mean(0) - truth)
    assert np.mean(np.square(ours)) <= np.mean(np.square(plain)) + 1e-20
