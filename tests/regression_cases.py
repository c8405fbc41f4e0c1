"""Simulated cohorts with covariates, whose true curves are known."""

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter

COVARIATES = ["arm", "age", "marker"]
EFFECTS = np.array([-0.5, 0.03, 0.4])
SHAPE = 1.2  # of the Weibull baseline
SCALE = 10.0  # of the same


def risk(df):
    return np.exp((df[COVARIATES].to_numpy(float) - [0, 60, 0]) @ EFFECTS)


def true_survival(df, times):
    return np.exp(-risk(df)[:, None] * (times / SCALE) ** SHAPE)


def proportional(size, seed=0, end=15.0):
    """Weibull times with constant hazard ratios, censored evenly from a third of ``end`` on."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"arm": rng.integers(2, size=size), "age": rng.normal(60, 10, size)})
    df["marker"] = rng.normal(size=size) + (df["age"] - 60) / 20
    times = SCALE * (rng.exponential(size=size) / risk(df)) ** (1 / SHAPE)
    ends = end * rng.uniform(1 / 3, 1, size)
    return df.assign(T=np.minimum(times, ends), E=(times <= ends).astype(int))


def plain(size, seed):
    return proportional(size, seed), {}


def late_entry(size, seed):
    df = proportional(size, seed)
    df["entry"] = np.random.default_rng([seed, 1]).uniform(-2, 6, size).clip(0)
    return df[df["entry"] < df["T"]], {"entry_col": "entry"}


def sampled(size, seed):
    """A third of the censored rows and most events, weighted by the inverse of their chance."""
    df = proportional(size, seed)
    chance = np.where(df["E"], 0.9, 0.3)
    kept = np.random.default_rng([seed, 1]).random(size) < chance
    return df.assign(w=1 / chance)[kept], {"weights_col": "w", "robust": True}


def clustered(size, seed):
    """Each row three times over, which says no more than once."""
    df = proportional(size, seed).rename_axis("id").reset_index()
    copies = pd.concat([df] * 3, ignore_index=True)
    copies["T"] *= np.random.default_rng([seed, 1]).uniform(0.999, 1.001, len(copies))
    return copies, {"cluster_col": "id"}


VARIANTS = {
    "100 rows": (100, plain),
    "1,000 rows": (1000, plain),
    "late entry": (600, late_entry),
    "sampling weights": (600, sampled),
    "clusters": (300, clustered),
}

# For each arm, the time at which its cumulative hazard reaches a value.
CROSSINGS = {
    "Weibull shapes 0.7 and 1.5": (lambda h: 10 * h ** (1 / 0.7), lambda h: 10 * h ** (1 / 1.5)),
    "early harm": (lambda h: 10 * h, lambda h: np.where(h < 0.4, 5 * h, 2 + 25 * (h - 0.4))),
    "late parting": (lambda h: 10 * h, lambda h: np.where(h < 0.4, 10 * h, 4 + 30 * (h - 0.4))),
}


def crossing(name, size, seed=0):
    rng = np.random.default_rng(seed)
    times = np.concatenate([arm(rng.exponential(size=size)) for arm in CROSSINGS[name]])
    ends = rng.uniform(10, 20, 2 * size)
    return pd.DataFrame(
        {"arm": np.repeat([0, 1], size), "T": np.minimum(times, ends), "E": times <= ends}
    )


def outside_kaplan_meier(fit, df):
    """The share of times at which an arm's curve is outside its pointwise 95% band."""
    times, outside = np.linspace(0.5, 18, 36), []
    for arm, rows in df.groupby("arm"):
        band = KaplanMeierFitter().fit(rows["T"], rows["E"], timeline=times).confidence_interval_
        curve = fit.predict_survival_function({"arm": arm}, times).to_numpy()[:, 0]
        outside.append((curve < band.iloc[:, 0]) | (curve > band.iloc[:, 1]))
    return np.mean(outside)


def wide(size, seed=0):
    """Ten covariates, three of them flags."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, 10))
    x[:, 7:] = x[:, 7:] > 0
    times = SCALE * (rng.exponential(size=size) / np.exp(x @ np.linspace(0.4, -0.4, 10))) ** 0.8
    ends = rng.uniform(5, 15, size)
    return pd.DataFrame(x).add_prefix("x").assign(T=np.minimum(times, ends), E=times <= ends)


def sites(levels, size, seed=0):
    """Two arms, and a factor whose levels have log hazard ratios with a deviation of 0.3."""
    rng = np.random.default_rng(seed)
    site, arm = rng.integers(levels, size=size), rng.integers(2, size=size)
    ratios = np.exp(rng.normal(0, 0.3, levels)[site] - 0.4 * arm)
    times, ends = SCALE * (rng.exponential(size=size) / ratios) ** 0.8, rng.uniform(5, 15, size)
    df = pd.DataFrame({"site": [f"site {k}" for k in site], "arm": arm})
    return df.assign(T=np.minimum(times, ends), E=times <= ends)


def life_table():
    ages = np.arange(111)
    return pd.DataFrame({"age": ages, "qx": -np.expm1(-3e-5 * np.exp(0.097 * ages))})
