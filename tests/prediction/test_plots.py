import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import PLACEBO, THIOTEPA, curve_of, model, simulate
from lifelines import KaplanMeierFitter, plotting
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import BetaEGPDFitter, Contrast, HistogramEGPDFitter
from lifelines_egpd.data import validator
from lifelines_egpd.prediction.nonparametric import nonparametric

CURVES = ["survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("curve", CURVES)
def test_a_horizon_carries_any_curve_past_the_data(fitted, curve):
    ax = getattr(fitted, f"plot_{curve}")(horizon=120)
    solid, dashed, mark = ax.lines
    assert (solid.get_xdata()[-1], dashed.get_xdata()[0], dashed.get_xdata()[-1]) == (59, 59, 120)
    assert (dashed.get_linestyle(), dashed.get_color()) == ("--", solid.get_color())
    assert_allclose(dashed.get_ydata(), getattr(fitted, f"{curve}_at_times")(dashed.get_xdata()))
    assert mark.get_xdata()[0] == 59
    assert legend(ax) == ["placebo", "end of follow-up"]
    assert ax.collections[0].get_paths()[0].vertices[:, 0].max() == 120


def test_it_shares_the_axes_of_kaplan_meier(fitted):
    ax = KaplanMeierFitter().fit(*PLACEBO, label="KM").plot_survival_function()
    assert fitted.plot() is ax
    assert legend(ax) == ["KM", "placebo"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert_allclose(ax.lines[1].get_ydata(), fitted.predict(ax.lines[1].get_xdata()))


def test_lifelines_keywords(fitted):
    ax = fitted.plot(show_censors=True, at_risk_counts=True, color="red", label="new", horizon=80)
    assert len(ax.lines[0].get_xdata()) == len(set(PLACEBO[0][~PLACEBO[1]]))
    assert (ax.lines[1].get_color(), legend(ax)[0]) == ("red", "new")
    assert "At risk" in ax.figure.axes[1].get_xticklabels()[0].get_text()
    for options, span in (
        ({"loc": slice(7, 23)}, [7, 23]),
        ({"iloc": slice(0, 4)}, [0, 3]),
        ({"logx": True}, None),
    ):
        x = fitted.plot(ax=plt.figure().gca(), ci_only_lines=True, **options).lines[0].get_xdata()
        assert [x[0], x[-1]] == span if span else x[0] > 0


def test_lifelines_plotting_functions(fitted):
    other = HistogramEGPDFitter().fit(*THIOTEPA, label="thiotepa")
    ax = plotting.rmst_plot(fitted, t=4)
    assert ax.texts[0].get_text() == f"RMST={fitted.restricted_mean(4)['estimate'].item():.3f}"
    plotting.add_at_risk_counts(fitted, other, ax=ax)
    assert "38" in ax.figure.axes[1].get_xticklabels()[0].get_text()
    line = fitted.plot_loglogs(ax=plt.figure().gca()).lines[0]
    assert_allclose(np.exp(line.get_ydata()[1:]), fitted.cumulative_hazard_["placebo"].iloc[1:])
    with pytest.raises(TypeError, match="Cannot use qq-plot"):
        plotting.qq_plot(fitted)


@pytest.mark.parametrize("label", ["<b>", "$a_$", "_first", "5% or $5"])
def test_awkward_labels(label):
    fitter = BetaEGPDFitter(n_draws=40).fit(*PLACEBO, label=label)
    for draw in (
        fitter.plot_qq,
        fitter.plot_perturbation,
        fitter.plot_loglogs,
        lambda ax: fitter.plot(90, ax=ax, at_risk_counts=True),
    ):
        ax = draw(ax=plt.figure().gca())
        ax.figure.canvas.draw()
        assert legend(ax)[0].replace("\\", "").strip() == label


def test_perturbation_densities_have_unit_area(fitted):
    curves = fitted.plot_perturbation().lines[:-1]
    assert_allclose([line.get_ydata().mean() for line in curves], 1, rtol=0.03)  # some have a pole
    assert curves


@pytest.mark.parametrize("censoring", ["right", "left", "interval"])
def test_qq_points_of_a_right_model_lie_on_the_diagonal(censoring):
    times, fitter = simulate(1500, censoring_mean=1e9)[0], BetaEGPDFitter(n_draws=0)
    if censoring == "right":
        fitter.fit(*simulate(1500, censoring_mean=1.5))
    elif censoring == "left":
        fitter.fit_left_censoring(np.maximum(times, 0.3), times > 0.3)
    else:
        fitter.fit_interval_censoring(
            np.floor(times * 4) / 4 + 1e-6, np.minimum(np.ceil(times * 4) / 4, 1e9)
        )
    x, y = fitter.plot_qq().lines[0].get_data()
    assert np.median(abs(x - y)[y < 3]) < 0.15
    empirical = fitter.plot_cdf(ax=plt.figure().gca()).lines[0]
    assert legend(empirical.axes)[0] == "empirical CDF"
    middle = len(empirical.get_xdata()) // 2
    assert empirical.get_ydata()[middle] == pytest.approx(
        1 - fitter.predict(empirical.get_xdata()[middle]), abs=0.04
    )


def test_loglogs_shows_kaplan_meier_for_each_curve_that_has_data():
    ax = plt.figure().gca()
    for name, arm in (("placebo", PLACEBO), ("thiotepa", THIOTEPA)):
        fitter = BetaEGPDFitter(n_draws=0).fit(*arm, label=name)
        curve, steps = fitter.plot_loglogs(ax=ax).lines[-2:]
        times = np.unique(arm[0][arm[1]])
        expected = np.log([times, -np.log(KaplanMeierFitter().fit(*arm).predict(times))])
        assert_allclose(steps.get_data(), expected)
        assert steps.get_color() == curve.get_color()
    assert legend(ax) == ["placebo", "Kaplan-Meier", "thiotepa"]
    assert len(fitter.with_hazard_ratio(2).plot_loglogs(ax=plt.figure().gca()).lines) == 1


def test_the_band_of_a_qq_plot_is_that_of_the_order_statistics():
    """For n uniform values, the k-th is Beta(k, n + 1 - k)."""
    fitter = BetaEGPDFitter(n_draws=0).fit(simulate(200, censoring_mean=1e9)[0])
    ax = fitter.plot_qq()
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    rank = np.arange(1, 201)[:, None]
    below = stats.beta.cdf(fitter.distribution_.cdf(band), rank, 201 - rank)
    assert_allclose(below[:-10], [[0.025, 0.975]] * 190, atol=0.001)
    assert_allclose(below[-10:], [[0.025, 0.975]] * 10, atol=0.0125)  # these are the most skewed
    assert not fitter.plot_qq(ax=plt.figure().gca(), ci_show=False).collections


@pytest.mark.slow
def test_the_band_of_a_qq_plot_holds_censored_points_of_the_true_curve():
    inside = []
    for seed in range(100):
        times, events = simulate(150, seed, censoring_mean=1.5)
        data = validator.read("right", {"durations": times}, events, None, None)
        steps = nonparametric(truth := curve_of(model("beta", 0.5, 1, 1), data=data))
        low, high = steps.envelope(0.05)
        reached = truth.cumulative_hazard_at_times(steps.times)
        inside.append(((low < reached) & (reached < high)).mean())
    assert np.mean(inside) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize(
    "what", ["survival_difference", "hazard_ratio", "restricted_mean_difference"]
)
def test_contrast_plots(what):
    contrast = Contrast(*(BetaEGPDFitter(n_draws=50).fit(*arm) for arm in (THIOTEPA, PLACEBO)))
    x, y = contrast.plot(what, horizon=100).lines[2].get_data()
    assert (x[0], x[-1]) == (59, 100)
    assert_allclose(y, getattr(contrast, what)(x)["estimate"], rtol=1e-6)


@pytest.mark.parametrize("label", ["$5_$10", "$5 to $10", "_x"])
def test_awkward_labels_given_to_a_plot_or_read_by_lifelines(label):
    fitter = BetaEGPDFitter(n_draws=40).fit(*PLACEBO, label=label)
    contrast = Contrast(fitter, BetaEGPDFitter(n_draws=40).fit(*THIOTEPA))
    plots = fitter.plot, fitter.plot_qq, fitter.plot_loglogs, fitter.plot_perturbation
    for draw in (*plots, contrast.plot):
        ax = draw(ax=plt.figure().gca(), label=label)
        assert legend(ax)[0].strip() == label.replace("$", r"\$")
    plotting.add_at_risk_counts(fitter, fitter.curve_, ax=ax)
    ax.figure.canvas.draw()
    assert ax.figure.axes[1].get_xticklabels()[0].get_text().count(label.replace("$", r"\$")) == 2
    assert fitter.label == fitter.fit(*THIOTEPA).survival_function_.columns[0] == label
    assert f'"{label}"' in repr(fitter)


def test_a_plots_own_label_may_be_mathematics(fitted):
    assert legend(fitted.plot(label=r"$\hat\xi_1$ = 2")) == [r"$\hat\xi_1$ = 2"]


def test_default_names_and_axis_labels():
    fitter = BetaEGPDFitter(n_draws=40).fit(*PLACEBO)
    ax = fitter.plot(
        ax=KaplanMeierFitter().fit(*PLACEBO).plot_survival_function(), ci_only_lines=True
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "survival")
    assert "Beta EGPD" in legend(ax)
    assert fitter.label == "BetaEGPD_estimate"
    ax.set(xlabel="months", ylabel="free of recurrence")
    assert (fitter.plot(ax=ax).get_xlabel(), ax.get_ylabel()) == ("months", "free of recurrence")


def test_a_hazard_ratio_has_plain_ticks_and_holds_its_band():
    contrast = Contrast(*(BetaEGPDFitter(n_draws=50).fit(*arm) for arm in (THIOTEPA, PLACEBO)))
    ax = contrast.plot("hazard_ratio", horizon=200)
    ax.figure.canvas.draw()
    assert {"1/4", "1/2", "1", "2"} <= {tick.get_text() for tick in ax.get_yticklabels()}
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert ax.get_ylim()[0] < band.min() < band.max() < ax.get_ylim()[1]
