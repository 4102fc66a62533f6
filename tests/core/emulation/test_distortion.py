import numpy as np
from scipy.stats import norm

from pymc_cubethin.core.emulation._distortion import Distortion

LEVELS = np.array([0.1, 0.3, 0.7, 0.9])


def corrected_quantiles(noise_of_runs, seed):
    """The bootstrap adds noise of sd 1 to predictions of sd 1. The runs may have less."""
    rng = np.random.default_rng(seed)
    predictions = norm.ppf((np.arange(400) + 0.5) / 400)
    y = predictions + noise_of_runs * rng.normal(size=400)
    distortion = Distortion.of(y, predictions + rng.normal(size=(64, 400)))
    emulated = norm.ppf(LEVELS, scale=np.sqrt(2))
    return emulated + distortion.correction(emulated)


def test_a_bootstrap_that_is_too_wide_loses_most_of_its_excess():
    excess = norm.ppf(LEVELS, scale=np.sqrt(2)) - norm.ppf(LEVELS)
    assert (np.abs(corrected_quantiles(0, 0) - norm.ppf(LEVELS)) < np.abs(excess) / 8).all()


def test_a_sound_bootstrap_takes_on_little_of_the_noise_of_the_runs():
    errors = [corrected_quantiles(1, seed) - norm.ppf(LEVELS, scale=2**0.5) for seed in range(40)]
    error_of_runs = np.sqrt(2 * LEVELS * (1 - LEVELS) / 400) / norm.pdf(norm.ppf(LEVELS))
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < 0.5 * error_of_runs).all()
