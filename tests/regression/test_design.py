"""Names, dtypes that mean the same, and the order of rows change no fit; a row stands alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose
from regression_cases import proportional

from lifelines_egpd import EGPDRegressionFitter, ExpertOpinion, backtest
from lifelines_egpd.regression.design import Design

DF = proportional(240).assign(
    age=lambda df: df["age"].round().astype(int),
    flag=np.resize([True, False, False, False, False, False, False], 240),
    site=np.resize(list("abcab"), 240),
    stage=np.resize([1, 2, 3, 3], 240),
)
TIMES = [3, 12, 40]


def fit(df, formula=None, **options):
    return EGPDRegressionFitter(n_draws=0).fit(df, "T", "E", formula=formula, **options)


def matrix(df, formula, rows=None):
    return Design.learn(df, formula, ["T", "E"]).matrix(df if rows is None else rows)


FORMULAS = [
    "{flag} * {age} + {site}",
    "C({flag}) + I({age} ** 2) + C({stage})",
    "I({marker} > {marker}.median()) + center({age}):{site} + I({flag} + {arm})",
]
NAMES = ["arm", "age", "marker", "flag", "site", "stage"]
HEADINGS = st.sampled_from(
    ["a:b", "x (mg)", "ph.ecog", "Intercept", "center", "C", "np", "1", "class", "it's", "1 / 0"]
) | st.text(st.characters(categories="LNPS", exclude_characters="`\\"), min_size=2, max_size=6)
WHOLE = ["int8", "uint8", "Int16", "float32", object]
DTYPES = st.fixed_dictionaries(
    {
        "arm": st.sampled_from([*WHOLE, bool]),
        "age": st.sampled_from(WHOLE),
        "stage": st.sampled_from([*WHOLE, "category", str]),
        "flag": st.sampled_from([bool, "boolean", object, "int8", float]),
        "site": st.sampled_from([object, "string", "category"]),
        "marker": st.sampled_from([float, "Float64", object]),
    }
)


@pytest.fixture(scope="module")
def wanted():
    fits = {one: fit(DF, one.format(**{name: name for name in NAMES})) for one in FORMULAS}
    return {one: (f, f.predict_survival_function(DF, TIMES)) for one, f in fits.items()}


@pytest.mark.slow
@settings(max_examples=15)
@example(formula=FORMULAS[1], headings=NAMES, dtypes={"stage": "category"}, seed=0)
@example(formula=FORMULAS[1], headings=NAMES, dtypes={"stage": str}, seed=0)
@given(
    formula=st.sampled_from(FORMULAS),
    headings=st.lists(HEADINGS, min_size=6, max_size=6, unique=True),
    dtypes=DTYPES,
    seed=st.integers(0, 99),
)
def test_names_dtypes_and_other_rows_change_nothing(wanted, formula, headings, dtypes, seed):
    names, (model, survival) = dict(zip(NAMES, headings, strict=True)), wanted[formula]
    df = DF.astype(dtypes).rename(columns=names).sample(frac=1, random_state=seed)
    found = fit(df, formula.format(**{name: f"`{new}`" for name, new in names.items()}))
    assert_allclose(found.params_, model.params_, rtol=1e-5, atol=1e-8)
    # The typical row has the median of numbers, and the commonest level of anything else.
    typical = DF[NAMES].apply(lambda x: x.mode()[0] if x.name == "site" else sorted(x)[119])
    typical["stage"] = 3 if dtypes["stage"] in ("category", str) else 2
    median = model.predict_median(typical).item()
    assert found.median_survival_time_ == pytest.approx(median, rel=1e-4)
    for rows in (df[:1], df[:7]):
        assert_allclose(
            found.predict_survival_function(rows, TIMES), survival[rows.index], atol=1e-4
        )
    other_dtypes = DF[:7].astype(dtypes | {"stage": float})
    assert_allclose(model.predict_survival_function(other_dtypes, TIMES), survival.iloc[:, :7])


ODD = DF.assign(
    **{"ph.ecog": DF["stage"], "Treatment": DF["site"], "scale": DF["age"], "a b": DF["marker"]},
    cohort=pd.Categorical(pd.to_datetime(np.resize(["2024-01-01"] * 2 + ["2024-02-01"], 240))),
)


@pytest.mark.parametrize(
    "formula",
    [
        "ph.ecog + Treatment + scale + cohort",
        "`ph.ecog` * `a b`",
        "abs(age - 50) + I((age > 50).astype(int)) + np.maximum(marker, 0)",
        "(arm + flag + marker) ** 2 - arm:flag",
        "site / age",
        "C(site, contr.sum) + C(stage, contr.treatment(2)) + C(flag)",
        "C(site, levels=['c', 'a', 'b']) + C(age // 40)",
        "poly(age, 2) + bs(marker, df=4) + {arm * 2}",
        "I(age - age.mean()) + I(marker > marker.quantile(0.8))",
        "I(site.map({'a': 1, 'b': 2, 'c': 5})) + I(~flag & (arm == 1))",
    ],
)
def test_formulas_give_the_matrix_of_coxs_model(formula):
    cox = CoxPHFitter().fit(ODD, "T", "E", formula=formula).regressors.transform_df(ODD)
    design = pickle.loads(pickle.dumps(Design.learn(ODD, formula, [])))
    pd.testing.assert_frame_equal(design.transform_df(ODD), cox, check_dtype=False)
    assert_allclose(design.matrix(ODD.iloc[5]), cox[5:6].astype(float))


@pytest.mark.parametrize("heading", ["age-arm", "print('ran')", "Intercept", "1", 2019, "a`b"])
@pytest.mark.parametrize("formula", [".", ". - marker + marker"])
def test_a_heading_stays_text(formula, heading, capsys):
    df = DF[["T", "E", "arm", "age"]].rename(columns={"age": heading}).assign(marker=DF["marker"])
    design = Design.learn(df, formula, ["T", "E"])
    assert design.names == ["arm", str(heading), "marker"]
    assert_allclose(design.matrix(df), DF[["arm", "age", "marker"]])
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("I(age ** 12)", DF["age"].astype(float) ** 12),
        ("age:stage", DF["age"] * DF["stage"]),
        ("np.exp(flag)", np.exp(DF["flag"].astype(float))),
        ("scale(scale)", (DF["age"] - DF["age"].mean()) / DF["age"].std()),
        ("np.sqrt(ph.ecog)", DF["stage"] ** 0.5),
    ],
)
def test_arithmetic_is_in_floats(formula, wanted):
    df = ODD.astype({"age": "int8", "stage": "int8", "ph.ecog": "int8"})
    assert_allclose(matrix(df, formula)[:, 0], wanted, rtol=1e-12)


@pytest.mark.parametrize("formula", ["C(flag)", "I(~flag)", "C(flag, levels=[0, 1])"])
def test_one_is_true(formula):
    rows = pd.DataFrame({"flag": [1, 0]})
    assert_allclose(matrix(DF, formula, rows), matrix(DF, formula)[:2])
    with pytest.raises(ValueError, match="'flag' has an unseen level"):
        matrix(DF, formula, rows + 1)


def test_one_is_true_in_a_profile():
    def survival(*flags):
        said = [ExpertOpinion(30, 0.2, 0.3, profile={"flag": flag}) for flag in flags]
        return fit(DF, "C(flag)", evidence=said).predict_survival_function(DF[:2], 30)

    assert_allclose(survival(1, True), survival(True, True))


@pytest.mark.parametrize(
    "formula",
    ["I(age.rank())", "I(marker.cumsum())", "lag(age)", "I(age.groupby(site).transform('mean'))"],
)
def test_a_function_of_other_rows_is_refused(formula):
    with pytest.raises(ValueError, match="depends on the other rows"):
        matrix(DF, formula)


@pytest.mark.parametrize("typo", ["A", "a ", "\N{NO-BREAK SPACE}a"])
def test_two_spellings_of_a_level(typo):
    df = DF.assign(site=[typo, *DF["site"][1:]])
    for formula in ("site", "C(site)", "I(site == 'a')"):
        with pytest.raises(ValueError, match=r"'site' has the levels.*two spellings"):
            matrix(df, formula)
    with pytest.warns(UserWarning, match="two spellings"):
        matrix(df.astype({"site": "category"}), "site")
    assert_allclose(matrix(df, "C(site.str.strip().str.lower())"), matrix(DF, "site"))


@pytest.mark.parametrize("typo", ["nonsmoker", "non smoker", "non-smoker.", "non-smoker\u200b"])
def test_spellings_that_differ_in_punctuation(typo):
    with pytest.raises(ValueError, match="two spellings"):
        matrix(DF.assign(x=np.resize(["smoker", "non-smoker", typo], 240)), "x")


@pytest.mark.parametrize("form", ["{}%", "{},5", "{},500", "${}", "{} mg", "1 {}0", "<{}"])
def test_numbers_as_text(form):
    df = DF.assign(x=DF["age"].map(form.format))
    with pytest.raises(ValueError, match="'x' holds numbers as text"):
        matrix(df, "x")
    assert matrix(df, "C(x)").shape[1] == DF["age"].nunique() - 1


@pytest.mark.parametrize("levels", [["AA", "Aa", "aa"], ["5%", "10%", "20%"], ["3", "3+", "3-"]])
def test_levels_that_are_meant(levels):
    assert matrix(DF.assign(x=np.resize(levels, 240)), "x").shape[1] == 2


@pytest.mark.parametrize("formula", ["a * b", "C(i):C(j):a", "a:bs(age, df=6)"])
def test_columns_are_counted_before_they_are_made(formula, monkeypatch):
    monkeypatch.delattr(Design, "_encode")
    df = DF.assign(i=range(240), j=range(240), a=[f"a{k}" for k in range(240)])
    with pytest.raises(ValueError, match=r"limit is 1,000\. Its widest term"):
        matrix(df.assign(b=df["a"]), formula)


@pytest.mark.parametrize("form", [lambda x: x, lambda x: x.dt.date, lambda x: x.dt.to_period("M")])
def test_dates_as_categories(form):
    df = DF.assign(day=form(ODD["cohort"].astype("M8[ns]")))
    assert_allclose(matrix(df, "C(day)", df[:4])[:, 0], [0, 0, 1, 0])
    with pytest.raises(ValueError, match="'day' holds dates"):
        matrix(df, "day")


def test_a_timedelta_covariate():
    waits = DF.assign(age=pd.to_timedelta(DF["age"], "D"))
    model, plain = fit(waits, "age"), fit(DF, "age")
    median = plain.predict_median({"age": DF["age"].quantile(0.5, "lower")}).item()
    assert model.median_survival_time_ == pytest.approx(median, rel=1e-4)
    for one, rows in ((model, DF), (plain, waits)):
        with pytest.raises(ValueError, match=r"column 'age'.*timedeltas"):
            one.predict_median(rows)


@pytest.mark.parametrize("index", [["id"], ["site", "id"]])
def test_the_fitted_columns_keep_the_index(index):
    df = DF.assign(id=range(900, 660, -1), w=2).set_index(index)
    model = pickle.loads(pickle.dumps(fit(df, "age", weights_col="w")))
    for found, name in ((model.durations, "T"), (model.event_observed, "E"), (model.weights, "w")):
        pd.testing.assert_series_equal(found, df[name], check_dtype=False)


def test_conditional_after_pairs_by_label(wanted):
    model, rows = wanted[FORMULAS[0]][0], DF[4:7]
    ages = pd.Series([1.0, 3.0, 6.0], rows.index)
    median = model.predict_median(rows, ages.to_numpy())
    for same in (ages, ages[::-1], ages.reset_index(drop=True)):
        assert model.predict_median(rows, same).equals(median)
    for unclear in ((rows, ages.set_axis([5, 6, 7])), (DF[:3][::-1], pd.Series([1, 3, 6]))):
        with pytest.raises(ValueError, match="conditional_after is a Series whose index"):
            model.predict_median(*unclear)


def test_a_timeline_can_be_set():
    model = fit(DF, "arm")
    before = model.curve_.survival_function_at_times([1, 2]).to_numpy()
    model.timeline = [2, 1]
    for one in (model, pickle.loads(pickle.dumps(model))):
        assert one.baseline_survival_.index.tolist() == [1, 2]
        assert one.predict_hazard(DF[:1]).index.tolist() == [1, 2]
        assert_allclose(one.curve_.survival_function_.iloc[:, 0], before)


def test_backtest_keeps_a_covariate_that_is_the_entry_time():
    df = DF.assign(entry=DF["age"] / 100)[DF["T"] > 1]

    def run(covariates, formula):
        options = {"entry": df["entry"], "covariates": covariates, "formula": formula}
        return backtest(EGPDRegressionFitter(n_draws=0), df["T"], df["E"], cuts=[8], **options)

    assert_allclose(run(df, "entry + arm").summary, run(df, "age + arm").summary, atol=1e-4)
    with pytest.raises(ValueError, match=r"uses \['days'\].*future"):
        run(df.assign(days=df["T"] * 365), "arm + days")
    with pytest.raises(ValueError, match="index of durations in another order"):
        run(df.sort_values("age"), "arm")
