import lifelines
import numpy as np
import pytest
from helpers import PLACEBO, THIOTEPA, simulate
from lifelines import KaplanMeierFitter, NelsonAalenFitter, WeibullFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from lifelines_egpd import BetaEGPDFitter, backtest, compare


def test_compare_any_models(fitted):
    kinds = WeibullFitter, lifelines.LogLogisticFitter, KaplanMeierFitter, NelsonAalenFitter
    weibull, logistic, *_ = others = [kind().fit(*PLACEBO) for kind in kinds]
    comparison = compare([fitted, *others, weibull], horizons=[100])
    table = comparison.table
    assert table.index.tolist() == ["placebo", "Weibull", "LogLogistic", "KM", "NA", "Weibull (2)"]
    for name, fit in (("placebo", fitted), ("Weibull", weibull)):
        expected = [fit.log_likelihood_, fit.AIC_, fit.predict(100)]
        assert_allclose(table.loc[name, ["log_likelihood", "AIC", "S(100)"]], expected)
    assert_allclose(table["tail_index"][:4], [fitted.xi_, 0, 1 / logistic.beta_, np.nan])
    assert table.loc["KM", "km_distance"] == pytest.approx(0, abs=1e-12)
    legend = [text.get_text() for text in comparison.plot(ci_show=True).get_legend().get_texts()]
    assert legend == ["Kaplan-Meier", *table.index, "end of follow-up"]


def test_distance_from_kaplan_meier():
    fit = lifelines.ExponentialFitter().fit([1.0, 1, 1, 9])  # Kaplan-Meier is 1/4 from 1 to 9
    assert compare([fit]).table["km_distance"].item() == pytest.approx(0, abs=1e-9)
    fit = lifelines.ExponentialFitter().fit([1, 1.1, 1.2, 8.7])
    assert compare([fit]).table["km_distance"].item() == pytest.approx(
        np.exp(-1.2 / 3) - 0.5, abs=1e-4
    )


def test_the_tail_index_of_the_generalized_gamma():
    fit = lifelines.GeneralizedGammaFitter().fit(np.random.default_rng(0).weibull(2, 200) ** -1)
    slope = np.diff(np.log(fit.predict([1e3, 1e4]))).item() / np.log(10)
    assert compare([fit]).table["tail_index"].item() == pytest.approx(-1 / slope, rel=1e-3)


def test_compare_interval_censored_fits():
    times = simulate(100, censoring_mean=1e9)[0]
    fits = [
        cls().fit_interval_censoring(times, times + 1) for cls in (WeibullFitter, BetaEGPDFitter)
    ]
    table = compare(
        [*fits, KaplanMeierFitter().fit_interval_censoring(times, times + 1)], [3]
    ).table
    assert table["AIC"].tolist()[:2] == [fit.AIC_ for fit in fits]
    assert (times > 3).mean() <= table.loc["NPMLE", "S(3)"] <= (times + 1 > 3).mean()


def test_compare_refuses_what_cannot_be_compared():
    fit = BetaEGPDFitter().fit(*PLACEBO)
    for others, message in (
        ([WeibullFitter().fit(*THIOTEPA)], "different data"),
        ([WeibullFitter()], "Call fit"),
    ):
        with pytest.raises(ValueError, match=message):
            compare([fit, *others])
    with pytest.raises(TypeError, match="univariate fitters"):
        compare([WeibullFitter])


@pytest.mark.parametrize("late", [False, True])
def test_backtest_matches_doing_it_by_hand(late):
    times, events = simulate(600)
    entry = np.where(np.arange(600) % 4 == 0, times * 0.8, 0) * late
    models = {
        "ours": BetaEGPDFitter("penalized"),
        "theirs": WeibullFitter(),
        "flat": KaplanMeierFitter(),
    }
    result = backtest(models, times, events, cuts=[2], entry=entry)
    assert not any(hasattr(model, "timeline") for model in models.values())
    at, seen = np.linspace(2, np.sort(times)[-30], 41)[1:], entry < 2
    truth = KaplanMeierFitter().fit(times, events, entry=entry).predict(at)
    for name, model in models.items():
        model.fit(np.minimum(times, 2)[seen], (events & (times <= 2))[seen], at, entry=entry[seen])
        gap = model.predict(at) - truth
        lower, upper = model.confidence_interval_survival_function_.to_numpy().T
        expected = [
            gap.abs().mean(),
            gap.mean(),
            truth.between(lower, upper).mean(),
            (upper - lower).mean(),
        ]
        assert_allclose(result.summary.loc[name], expected, atol=1e-3)
    assert result.summary.index[-1] == "flat"
    assert len(result.plot()[0].collections) == 3


def test_one_failure_does_not_end_the_backtest():
    class Broken(WeibullFitter):
        def fit(self, *args, **kwargs):
            raise RuntimeError("no luck")

    with pytest.warns(StatisticalWarning, match="Broken at 1"):
        result = backtest([Broken(), WeibullFitter()], *simulate(300), cuts=[1, 2])
    assert result.table["failed"].tolist() == [True, False] * 2
    assert result.table["note"].iloc[0] == "RuntimeError: no luck"
    assert result.summary["error"].isna().tolist() == [False, True]
    assert len(result.plot()) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cuts": [500]}, "cuts is out"), ({"horizon": 500}, "horizon"), ({"cuts": []}, "empty")],
)
def test_bad_backtests(options, message):
    with pytest.raises(ValueError, match=message):
        backtest([WeibullFitter()], *PLACEBO, **options)


def test_with_late_entry_models_are_conditioned_as_kaplan_meier_is():
    rng = np.random.default_rng(0)
    entry = rng.uniform(1, 2, 3000)
    times, models = (
        entry + rng.exponential(2, 3000),
        [lifelines.ExponentialFitter(), BetaEGPDFitter("penalized")],
    )
    assert (backtest(models, times, cuts=[4], entry=entry).table["error"] < 0.03).all()
    with pytest.warns(StatisticalWarning, match="No row is observed before"):
        fits = [model.fit(times, entry=entry) for model in models]
    assert (compare(fits).table["km_distance"] < 0.05).all()
    x, y = fits[1].plot_qq().lines[0].get_data()
    assert np.median(abs(x - y)) < 0.15
