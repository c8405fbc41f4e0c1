"""Algorithm 1 of Janotti, Henriques-Rodrigues and Pedroso de Lima, "Long-Term Tail Modeling in
Survival Analysis via Extended Generalized Pareto Distributions", for a batch of samples.

The model is ``F(t) = H(G(t))``, where ``G(t) = 1 - (1 + xi * t / sigma) ** (-1 / xi)`` is the GPD.
From the times ``T``, each of which keeps its event flag throughout:

1. Fit ``xi`` and ``sigma`` to ``T``, by censored maximum likelihood (``gpd.py``).
2. Transform the times: ``Z = G(T)``.
3. Estimate ``H`` from ``Z`` (``estimate``, in ``models/beta.py``, ``bernstein.py`` and
   ``histogram.py``).
4. Transform them back: ``V = G^-1(H(Z))``.
5. Fit ``xi`` and ``sigma`` to ``V``: the nearest local maximum with ``xi >= -1``, and with any
   endpoint beyond both ``T`` and ``V``.
6. Repeat from 2 until ``xi`` moves by less than ``tol``. Return the last ``G`` and the last ``H``.

The paper does not say what to return if step 6 is never met: that is in ``iteration.py``.
"""

import numpy as np

from ..data.risk_sets import RiskSets
from ..models.base import MIN_XI
from ..models.perturbation import MAX_GPD_HAZARD, Perturbation
from ..numerics import Array, blockwise
from .gpd import fit_gpd, refit_gpd
from .iteration import Iteration

# The paper's tolerance for the change in xi.
TOL = 1e-3
# Steps enough for all but the iterations that never settle.
MAX_ITER = 200


@np.errstate(all="ignore")
def iterate(
    sample: RiskSets,
    kind: type[Perturbation],
    m: int,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    start: tuple[Array, Array] | None = None,
) -> Iteration:
    """Fit every sample. ``start``, which is ``xi`` and ``sigma``, takes the place of step 1."""
    xi, sigma = start or fit_gpd(sample.times, sample.counts)  # step 1
    run = Iteration(sample, xi, sigma, kind.plain(m))
    while len(run.going) and len(run.trail) <= max_iter:
        before = run.trail[-1][run.going]
        after = _update(run.going_samples, kind, m, before)  # steps 2 to 5
        run.record(after, abs(after[:, 0] - before[:, 0]) < tol, tol)  # step 6
    run.choose_among_states()
    return run


def _update(sample: RiskSets, kind: type[Perturbation], m: int, before: Array) -> Array:
    """The next state of each sample: a row of ``xi``, ``sigma`` and the parameters of ``H``.

    A probability ``u`` is held as ``-log(1 - u)``, which keeps its precision in the tail.
    """
    xi = np.copysign(np.maximum(abs(before[:, :1]), MIN_XI), before[:, :1])
    tau, after = xi / before[:, 1:2], np.empty(before.shape)
    # Step 2: y = -log(1 - Z) = log(1 + tau * T) / xi.
    y = blockwise(lambda times: np.log1p(tau * times) / xi, sample.times)
    # Step 3, which also gives -log(1 - H(Z)). Beyond MAX_GPD_HAZARD, that rises just as y does.
    near = np.minimum(y, MAX_GPD_HAZARD) if y[:, -1].max() > MAX_GPD_HAZARD else y
    after[:, 2:], perturbed = kind.estimate(near, sample, m, before[:, 2:])
    if near is not y:
        perturbed += y - near
    # Step 4: V = ((1 - H(Z)) ** -xi - 1) / tau.
    v = blockwise(lambda part: np.expm1(xi * part) / tau, perturbed)
    # Step 5.
    after[:, 0], after[:, 1] = refit_gpd(v, sample.counts, tau[:, 0], sample.times[:, -1])
    return after
