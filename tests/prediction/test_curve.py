"""A Curve owns the outputs, and a fitter shares them."""

import inspect
import os
import pickle
import pickletools
import re
import subprocess
import sys
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import PLACEBO, THIOTEPA, curve_of, model
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats

from lifelines_egpd import BetaEGPDFitter, Contrast, Curve
from lifelines_egpd.data import validator
from lifelines_egpd.models.base import Model
from lifelines_egpd.models.trends import Weibull


def modules_named(stored):
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    return {word for word in words if word.startswith(("lifelines", "pandas"))}


# lifelines' names for the five curves, each with its closed form for a Weibull of shape 2.
WEIBULL = stats.weibull_min(2)
CLOSED_FORMS = {
    "survival_function": lambda law, t: law.sf(t),
    "cumulative_density": lambda law, t: law.cdf(t),
    "cumulative_hazard": lambda law, t: -law.logsf(t),
    "hazard": lambda law, t: law.pdf(t) / law.sf(t),
    "density": lambda law, t: law.pdf(t),
}


def weibull(**options):
    """Its estimate is ``WEIBULL``. Of its 39 draws, those of scale 0.8 and 1.2 end an interval."""
    scales = np.linspace(0.8, 1.2, 39)[:, None]
    return curve_of(
        Weibull(np.ones((1, 1)), np.full((1, 1), 2.0)), Weibull(scales, 2 + 0 * scales), **options
    )


@pytest.mark.parametrize(("name", "formula"), CLOSED_FORMS.items(), ids=CLOSED_FORMS)
def test_each_of_the_five_curves_has_its_own_outputs(name, formula):
    times = np.array([0.1, 0.3, 0.6])
    curve, expected = weibull(chosen_timeline=times), formula(WEIBULL, times)
    ends = np.sort([formula(stats.weibull_min(2, scale=s), times) for s in (0.8, 1.2)], axis=0)
    assert_allclose(getattr(curve, f"{name}_at_times")(times), expected)
    assert_allclose(getattr(curve, f"{name}_")["known"], expected)
    assert_allclose(getattr(curve, f"confidence_interval_{name}_"), ends.T)
    assert_allclose(getattr(curve, f"plot_{name}")().lines[0].get_ydata(), expected)


def test_a_fitter_keeps_the_tables_of_its_curve_and_sends_its_methods_to_workers():
    fitter = BetaEGPDFitter(n_draws=0).fit(*PLACEBO)
    for name in CLOSED_FORMS:
        assert getattr(fitter, f"{name}_") is getattr(fitter, f"{name}_")
        assert_frame_equal(getattr(fitter, f"{name}_"), getattr(fitter.curve_, f"{name}_"))
        method = getattr(fitter, f"{name}_at_times")
        assert_array_equal(pickle.loads(pickle.dumps(method))([5, 90]), method([5, 90]))


def test_completion_shows_the_documented_outputs_and_no_internal_field():
    internal = {"model", "source", "origin", "clock", "excess", "data", "widened", "guessed_cure"}
    for shown in (dir(Curve), dir(weibull()), inspect.signature(Curve).parameters):
        assert not internal & set(shown)
    public = {name for name in dir(weibull()) if not name.startswith("_")}
    attributes = {"label", "alpha", "follow_up"}
    assert attributes | {"restricted_mean", "hazard_"} < public
    assert [name for name in public - attributes if not getattr(Curve, name).__doc__] == []


def test_a_stored_curve_that_lacks_a_later_field_has_its_default():
    state = BetaEGPDFitter(n_draws=0).fit(*PLACEBO).curve_.__getstate__()
    del state["attributes"]["guessed_cure"]
    curve = Curve.__new__(Curve)
    curve.__setstate__(state)
    assert curve.guessed_cure is False


@pytest.mark.parametrize("given", [0, 1.5, 1e3])
def test_quantiles_above_a_value_however_far_out(given):
    shares = np.array([0, 0.5, 0.999])
    expected = np.sqrt(given**2 - np.outer(np.log1p(-shares), np.square([1, 0.8, 1.2])))
    assert_allclose(weibull().quantiles(shares, given=given) - given, expected - given, 1e-6, 1e-12)


@pytest.mark.parametrize("start", [0.5, 20.0])
def test_a_layer_however_far_out(start):
    horizons, scales = np.array([start, start + 0.01, np.inf]), np.array([1, 0.8, 1.2])
    beyond = scales * np.sqrt(np.pi) / 2 * special.erfc(horizons[:, None] / scales)
    assert_allclose(weibull().restricted_mean(horizons, start=start), beyond[0] - beyond, rtol=1e-7)


def test_a_window_is_discounted_to_time_zero():
    area = integrate.quad(lambda t: WEIBULL.sf(t) * 1.5**-t, 1, 2)[0]
    assert weibull().restricted_mean(2, 0.5, start=1)["estimate"].item() == pytest.approx(area)


def test_past_an_endpoint_nothing_is_left():
    curve = curve_of(model("beta", -0.5, 1, 1))
    assert curve.quantiles([0.5, 1], given=3)["estimate"].tolist() == [3, 3]
    assert curve.restricted_mean(np.inf, start=3)["estimate"].item() == 0


def test_bad_starts():
    with pytest.raises(ValueError, match="horizons is before start=5"):
        weibull().restricted_mean([9, 2], start=5)
    for wrong in (-1, np.inf, [1, 2]):
        with pytest.raises(ValueError, match="start"):
            weibull().restricted_mean(9, start=wrong)
        with pytest.raises(ValueError, match="given"):
            weibull().quantiles(0.5, given=wrong)


def test_a_curve_outlives_a_refit():
    fitter, twin = (BetaEGPDFitter(n_draws=40).fit(*PLACEBO) for _ in range(2))
    curve = fitter.curve_
    assert fitter.curve_ is curve
    fitter.fit(*THIOTEPA, label="other", alpha=0.2)
    assert_frame_equal(curve.confidence_interval_, twin.confidence_interval_)
    assert curve.median_survival_time_ == twin.median_survival_time_ < fitter.median_survival_time_


def test_settings_changed_after_a_fit_have_effect():
    fitter = BetaEGPDFitter(n_draws=40).fit(*PLACEBO)
    before, draws = fitter.curve_, fitter.curve_.source.draws()
    fitter.alpha = 0.2
    assert fitter.curve_.source.draws() is draws
    fitter.n_draws = 60
    fresh = BetaEGPDFitter(n_draws=60, alpha=0.2).fit(*PLACEBO)
    assert_frame_equal(fitter.confidence_interval_, fresh.confidence_interval_)
    assert (before.alpha, before.sample_survival_functions(1).shape) == (0.05, (1, 40))
    fitter.timeline = [1, 2]
    assert fitter.hazard_.index.tolist() == [1, 2]
    fitter.n_draws = -1
    with pytest.raises(ValueError, match="n_draws must be"):
        fitter.quantiles(0.5)


def test_curves_and_contrasts_are_stored_under_public_names(cls):
    curve = cls(n_draws=40, random_state=None).fit(*PLACEBO).curve_
    undrawn = pickle.dumps(curve)
    expected = curve.sample_survival_functions([5, 90])
    for stored in (undrawn, pickle.dumps(curve)):
        assert modules_named(stored) == {"lifelines_egpd"}
        assert_array_equal(pickle.loads(stored).sample_survival_functions([5, 90]), expected)
    contrast = Contrast(BetaEGPDFitter(n_draws=40).fit(*THIOTEPA), curve)
    stored = pickle.dumps(contrast)
    assert modules_named(stored) == {"lifelines_egpd"}
    assert_frame_equal(pickle.loads(stored).hazard_ratio(9), contrast.hazard_ratio(9))


def test_curves_of_one_fit_stay_paired_when_stored_apart():
    fitter = BetaEGPDFitter(n_draws=40).fit(*PLACEBO)
    first, second = pickle.loads(pickle.dumps(fitter.curve_)), pickle.loads(pickle.dumps(fitter))
    assert_array_equal(Contrast(first, second).survival_difference(20), np.zeros((1, 3)))
    separate = Contrast(first, second.fit(*PLACEBO)).survival_difference(20)
    assert separate["lower"].item() < -0.05 < 0.05 < separate["upper"].item()


def test_a_constructor_shows_its_arguments_and_names_its_class(cls):
    assert {"n_draws", "prior", "label"} < set(inspect.signature(cls).parameters)
    with pytest.raises(TypeError, match=rf"^{cls.__name__}\(\).*'ndraws'.*n_draws"):
        cls(ndraws=5)


# A curve that levels off. Its survival is p + (1 - p) * exp(-t), so each output has a closed form.


@dataclass(frozen=True)
class Levelling(Model):
    p: np.ndarray

    def __len__(self):
        return len(self.p)

    def take(self, rows):
        return Levelling(self.p[rows])

    def cumulative_hazard(self, times):
        return -np.log(self.p + (1 - self.p) * np.exp(-times))

    def hazards(self, times):
        cumulative = self.cumulative_hazard(times)
        return cumulative, np.log1p(-self.p) - times + cumulative

    def coefficients(self):
        return {}

    def endpoint(self):
        return np.full(self.p.shape, np.inf)

    tail_index = endpoint


def levelling(p=0.3, **options):
    """Of its 39 draws, the first and the last are the ends of an interval."""
    draws = Levelling(np.linspace(p - 0.1, p + 0.1, 39)[:, None])
    return curve_of(Levelling(np.array([[p]])), draws, **options)


CURED = np.array([0.3, 0.2, 0.4])  # in the estimate, and at the ends of an interval


def test_the_cured_fraction():
    assert levelling().cured_fraction_ == pytest.approx(0.3)
    assert levelling().cured_fraction_interval_ == pytest.approx((0.2, 0.4))
    fitter = BetaEGPDFitter(n_draws=40).fit(*PLACEBO)
    assert (fitter.cured_fraction_, fitter.cured_fraction_interval_) == (0, (0, 0))
    fitter.n_draws = 0
    assert np.isnan(fitter.cured_fraction_interval_).all()


def test_quantiles_of_a_curve_that_levels_off():
    curve = levelling(chosen_timeline=np.array([0, 0.5, 2, np.inf]))
    finite = -np.log((0.35 - CURED[:2]) / (1 - CURED[:2]))
    assert_allclose(curve.quantiles([0.65, 0.9, 1]), [[*finite, np.inf], *[[np.inf] * 3] * 2])
    assert curve.percentile(0.2) == levelling(0.6).median_survival_time_ == np.inf
    halved = (0.3 + 0.7 * np.exp(-np.array([0, 0.5]))) / 2
    left = -np.log((halved - 0.3) / 0.7) - [0, 0.5]
    assert_allclose(curve.conditional_time_to_event_.iloc[:, 0], [*left, np.inf, np.inf])
    times = curve.distribution_.rvs(4000, random_state=0)
    assert np.isinf(times).mean() == pytest.approx(0.3, abs=0.025)
    assert stats.kstest(times[times < np.inf], "expon").pvalue > 0.01
    assert (curve.predict(np.inf), curve.density_at_times(np.inf).item()) == (pytest.approx(0.3), 0)


def test_a_quantile_that_is_infinite_for_a_guessed_cure_says_so():
    curve = levelling(0.6, guessed_cure=True)
    for ask in (lambda: curve.quantiles([0.1, 0.9]), lambda: curve.median_survival_time_):
        with pytest.warns(StatisticalWarning, match="quantile is infinite only because"):
            ask()
    assert curve.quantiles([0.2, 1])["estimate"].tolist() == [pytest.approx(np.log(2)), np.inf]


@pytest.mark.parametrize("horizon", [3, 1e6, 1e200, 1e308])
def test_areas_under_a_curve_that_levels_off(horizon):
    curve, rate = levelling(), np.log(1.035)
    expected = CURED * horizon - (1 - CURED) * np.expm1(-horizon)
    assert_allclose(curve.restricted_mean([horizon, np.inf]), [expected, [np.inf] * 3], rtol=1e-7)
    assert curve.distribution_.mean() == np.inf
    assert np.isposinf(curve.mean_residual_life([0, horizon])).all(axis=None)
    discounted = CURED / rate + (1 - CURED) / (1 + rate)
    assert_allclose(curve.restricted_mean([horizon, np.inf], 0.035).iloc[1], discounted, rtol=1e-7)
    cured_by_then = CURED / (CURED + (1 - CURED) * np.exp(-horizon))
    assert_allclose(curve.conditional_survival(np.inf, horizon).iloc[0], cured_by_then)
    if horizon < 1e10:  # later than that, floats are too coarse to discount from
        left = cured_by_then / rate + (1 - cured_by_then) / (1 + rate)
        assert_allclose(curve.mean_residual_life(horizon, np.inf, 0.035).iloc[0], left, rtol=1e-7)


def test_contrasts_of_curves_that_level_off():
    contrast = Contrast(levelling(0.5), levelling(0.3))
    # Both hazards underflow here, but their ratio tends to that of the odds of being uncured.
    assert contrast.hazard_ratio(900)["estimate"].item() == pytest.approx(3 / 7)
    with pytest.warns(StatisticalWarning, match="both means are infinite.*discount_rate"):
        assert np.isnan(contrast.restricted_mean_difference(np.inf)["estimate"].item())


def test_plots_of_a_curve_that_levels_off():
    curve = levelling(
        data=validator.read("right", {"durations": np.arange(1, 11) / 4}, None, None, None)
    )
    points, never, _ = curve.plot_qq().lines
    assert_allclose(points.get_xdata(), -np.log1p(-(np.arange(7) + 0.5) / 7))
    assert_allclose(never.get_ydata(), [2, 2.25, 2.5])
    for name, level in [("survival_function", 0.3), ("hazard", 0), ("density", 0)]:
        ax = getattr(curve, f"plot_{name}")(900, ax=plt.figure().gca())
        assert ax.lines[1].get_ydata()[-1] == pytest.approx(level)
        assert level < ax.get_ylim()[1] < 1.1
    with pytest.raises(ValueError, match="no rows were observed"):
        levelling().plot_qq()


def test_an_interval_is_not_stretched_to_its_estimate():
    estimate, draws = Levelling(np.array([[0.9]])), levelling().source.draws()
    assert curve_of(estimate, draws).cured_fraction_interval_ == pytest.approx((0.2, 0.4))
    as_released = curve_of(estimate, draws, widened=True)
    assert as_released.cured_fraction_interval_ == pytest.approx((0.2, 0.9))


def test_evidence_is_drawn_beside_survival_alone():
    class Dot:
        def draw_beside(self, curve, ax, colour, end):
            ax.scatter(9, 0.25, color=colour, label="registry")

    for name, shown in (("survival_function", True), ("hazard", False)):
        ax = getattr(levelling(evidence=(Dot(),)), f"plot_{name}")(ax=plt.figure().gca())
        assert ("registry" in [text.get_text() for text in ax.get_legend().get_texts()]) == shown


TOO_LARGE = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
import numpy as np
from lifelines_egpd import *
from lifelines_egpd.datasets import load_bladder

arm = load_bladder().query("arm == 'placebo'")
def fit(model, **options):
    return model.fit(arm["months"], arm["recurred"], **options)

usual, many = fit(BetaEGPDFitter()), fit(BetaEGPDFitter(n_draws=100_000))
long = fit(BetaEGPDFitter(), timeline=np.arange(10**7))
for ask in [
    lambda: usual.transition_probabilities(1, 10**7),
    lambda: usual.transition_probabilities(1, 10**12),
    lambda: usual.sample_transition_probabilities(1, 10**6),
    lambda: usual.quantiles(np.linspace(0, 1, 10**6)),
    lambda: many.sample_survival_functions(np.arange(10_000)),
    lambda: many.confidence_interval_at_times(np.arange(10_000)),
    lambda: long.confidence_interval_,
    lambda: long.plot(),
    lambda: Contrast(fit(BetaEGPDFitter()), fit(BetaEGPDFitter())).hazard_ratio(np.arange(10**7)),
    lambda: fit(BernsteinEGPDFitter(1000, "mle")),
    lambda: fit(HistogramEGPDFitter(1000, "mle")),
]:
    try:
        ask()
    except ValueError as error:
        print(error)
assert usual._stored_draws is many._stored_draws is long._stored_draws is None
assert usual.sample_transition_probabilities(1, 36_525).shape == (36_525, 500)  # a century of days
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_requests_that_are_too_large_are_refused_before_any_draw():
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"}  # threads reserve memory
    command, settings = [sys.executable, "-c", TOO_LARGE], os.environ | one_thread
    run = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    refusals = run.stdout.splitlines()
    assert len(refusals) == 11
    assert all(re.search(r"(at most|from 1 to) \d", refusal) for refusal in refusals)
