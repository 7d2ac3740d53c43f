"""The errors of a fit, on a linear model whose true errors are known."""

import numpy as np
import pytest
from scipy.signal import bessel, lfilter

from cablefx.studies.fitting import noise
from cablefx.studies.fitting.uncertainty import Linearised, covariance, log_odds
from cablefx.support.threads import one_thread

COUNT = 1000
TIMES = np.linspace(1, 100, COUNT)
JACOBIAN = np.column_stack(
    [np.exp(-TIMES / 18), TIMES / 18 * np.exp(-TIMES / 18), np.exp(-TIMES / 2)]
)


@pytest.fixture(autouse=True)
def _one_thread():
    with one_thread():
        yield


def white(random):
    return random.normal(size=COUNT)


def autoregressive(random, samples):
    decay = np.exp(-1 / samples)
    kicks = white(random)
    kicks[1:] *= np.sqrt(1 - decay**2)
    return lfilter([1], [1, -decay], kicks)


def flicker(random):
    spectrum = np.fft.rfft(random.normal(size=4 * COUNT))
    return np.fft.irfft(spectrum / np.sqrt(1 + np.arange(len(spectrum))))[:COUNT]


NOISES = {
    "white": white,
    "fast": lambda random: autoregressive(random, 10),
    "a third of the window": lambda random: autoregressive(random, COUNT / 3),
    "filtered": lambda random: lfilter(*bessel(4, 0.1), random.normal(size=2 * COUNT))[COUNT:],
    "1/f": flicker,
}


def fitted(jacobian, errors, times):
    """Return the errors of the parameters, and their stated standard errors."""
    shift = np.linalg.lstsq(jacobian, errors)[0]
    return shift, np.sqrt(np.diag(covariance(jacobian, errors - jacobian @ shift, times)))


@pytest.mark.parametrize("kind", NOISES)
def test_intervals_hold_the_truth_and_are_not_needlessly_wide(kind):
    random = np.random.default_rng(0)
    fits = np.array([fitted(JACOBIAN, NOISES[kind](random), [TIMES]) for _ in range(30)])
    shifts = fits[:, 0]
    stderrs = fits[:, 1]
    assert np.mean(abs(shifts) < 1.96 * stderrs) >= 0.85
    assert np.median(stderrs / shifts.std(axis=0)) < 1.7


def test_sums_over_uneven_times_match_the_dense_covariance():
    random = np.random.default_rng(1)
    times = np.sort(np.r_[random.uniform(0, 3, 25), random.uniform(8, 9, 15)])
    dense = np.exp(-abs(times - times[:, None]) / 2)
    influence = random.normal(size=(40, 2))
    assert noise._effect(times, influence, 2) == pytest.approx(influence.T @ dense @ influence)
    edges = np.array([0, 1, 12, 30, 40])
    bins = noise._scaled_sums(np.eye(40), edges)
    assert noise._binned_covariance(times, edges, 2) == pytest.approx(bins @ dense @ bins.T)


def test_a_brief_misfit_is_ruled_out_but_other_noise_of_the_same_kind_is_not():
    slow = autoregressive(np.random.default_rng(4), COUNT / 3)
    blip = np.where(abs(TIMES - 50) < 1, 3, 0)
    best, brief, alike = (
        Linearised(JACOBIAN, r, [TIMES]) for r in (slow, slow + blip, 1.02 * slow)
    )
    assert log_odds(best, brief) > np.log(20) > log_odds(best, alike)


def test_each_recording_has_its_own_noise_level():
    random = np.random.default_rng(2)
    jacobian = np.kron(np.eye(2), JACOBIAN[:, :1])
    errors = white(random)
    _, stderrs = fitted(jacobian, np.r_[errors, 100 * errors], [TIMES, TIMES])
    assert stderrs[1] == pytest.approx(100 * stderrs[0])


@pytest.mark.parametrize("level", [0, 1])
def test_parameters_that_stand_in_for_each_other_have_no_finite_error(level):
    jacobian = np.column_stack([JACOBIAN, 2 * JACOBIAN[:, 0]])
    _, stderrs = fitted(jacobian, level * white(np.random.default_rng(3)), [TIMES])
    assert list(np.isinf(stderrs)) == [True, False, False, True]


@pytest.mark.parametrize("count", [2, 3])
def test_no_more_samples_than_parameters_leave_the_errors_unknown(count):
    rows = np.arange(count) * 100
    assert np.isinf(fitted(JACOBIAN[rows], np.ones(count), [TIMES[rows]])[1]).all()
