"""How far each effect may drift over the follow-up, estimated by empirical Bayes.

The evidence is the score of the constant effects at each knot, which is a sum of Schoenfeld's
residuals, as in the test of proportional hazards of Grambsch and Therneau (1994, Biometrika 81,
515-526). It is set against the expected information. The observed information will not do: for a
level with few events it can be 0 or less, and any score would then call for a boundless drift.
"""

import numpy as np
from scipy.special import softmax
from scipy.stats import t as student

from ..numerics import Array
from .likelihood import RatioLikelihood
from .mode import Mode

# The drift of an effect from the first knot to the last has a deviation that is half Student's t.
# Its scale is small, since real trials are forecast best when chance turns are ignored.
TYPICAL_DRIFT = 0.125
# Its degrees of freedom. A long tail lets hazards cross where the data show that they do.
DRIFT_DEGREES = 4.0
# Its posterior is summed over these, which run from no visible drift to any that data could show.
_DRIFTS = np.geomspace(1e-3, 10, 60)


def estimate_drifts(likelihood: RatioLikelihood, constant: Mode) -> Array:
    """For each covariate, the root mean square of its drift ``d`` under the posterior of ``d``.

    Along an axis on which the steps of its walk have the score ``s`` and the information ``p``, the
    log marginal likelihood gains ``(s ** 2 / (p + 1 / d ** 2) - log(1 + p * d ** 2)) / 2``.
    Whitened covariates are nearly uncorrelated, so each is taken by itself.
    """
    basis = constant.prior.basis
    scores, information = likelihood.by_covariate(constant.table)
    scores, information = scores @ basis, basis.T @ information @ basis
    # Take out what the mean effect, which comes first, accounts for.
    of_mean = information[:, :1, 0] + 1 / constant.prior.variances[:, None]
    slopes = information[:, 1:, 0] / of_mean
    information = information[:, 1:, 1:] - slopes[:, :, None] * information[:, :1, 1:]
    along_axes, axes = np.linalg.eigh(information)
    s = np.einsum("jkl,jk->jl", axes, scores[:, 1:])[..., None]
    p = np.maximum(along_axes, 0)[..., None]
    gains = (s**2 / (p + _DRIFTS**-2.0) - np.log1p(p * _DRIFTS**2)).sum(axis=1) / 2
    log_prior = student.logpdf(_DRIFTS / TYPICAL_DRIFT, DRIFT_DEGREES)
    log_prior += np.log(_DRIFTS)  # the grid is even in logs
    return (softmax(gains + log_prior, axis=1) @ _DRIFTS**2) ** 0.5
