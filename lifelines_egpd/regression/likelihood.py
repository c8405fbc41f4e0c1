"""The likelihood of hazard ratios at knots, with its derivatives by hand.

Row ``i`` has the reference's hazard times a ratio, which is ``r[i, k] = exp(x[i] @ table[k])`` at
knot ``k``; see ``Scaled``. Under any censoring its log-likelihood is

    -sum_k A[i, k] r[i, k] + f(s[i]),   with   s[i] = sum_k B[i, k] r[i, k] + background[i].

``A`` shares out among the knots the reference's cumulative hazard while the row was known to be
alive. For an event seen exactly, ``B`` shares out the hazard then, and ``f = log``. For one within
an interval, it shares out the cumulative hazard across it, and ``f(s) = log(1 - exp(-s))``.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data.rows import Rows
from ..models.base import Model
from ..models.scaled import bspline_basis, exposures
from ..numerics import BLOCK, TINY, Array, blocks

# No sum of ratios overflows below this log ratio, and no real one comes near it.
LOG_RATIO_LIMIT = 200.0


def ratios_of(logs: Array) -> Array:
    """Hazard ratios from their logs, which are overwritten."""
    return np.exp(np.clip(logs, -LOG_RATIO_LIMIT, LOG_RATIO_LIMIT, out=logs), out=logs)


@dataclass(frozen=True)
class Block:
    """Some rows, at ``positions`` among all. The last four fields are for those with an event.

    ``z`` has their covariates. ``alive`` is ``A``, and ``ending`` is ``B``.
    """

    positions: slice
    z: Array
    weights: Array
    alive: Array
    ended: Array
    ending: Array
    background: Array
    exact: Array

    @property
    def x(self) -> Array:
        """The covariates after a column of ones. To keep it would double their memory."""
        return np.hstack([np.ones((len(self.z), 1)), self.z])

    def ratios(self, table: Array) -> Array:
        return ratios_of(self.x @ table.T)

    def terms(self, table: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, and each row's ``score`` and ``root`` in its log ratios.

        Minus the Hessian of a row is ``outer(root, root) - diag(score)``.
        """
        ratios = self.ratios(table)
        spent, shares = self.alive * ratios, self.ending * ratios[self.ended]
        total = np.maximum(shares.sum(axis=1) + self.background, TINY)
        chance = np.where(self.exact, total, -np.expm1(-total))
        # f' is 1 / s or exp(-s) / (1 - exp(-s)), and -f'' is f' over the same denominator.
        survives = np.where(self.exact, 1.0, np.exp(-total))[:, None]
        shares /= chance[:, None]
        value = self.weights[self.ended] @ np.log(chance) - self.weights @ spent.sum(axis=1)
        score = -spent
        score[self.ended] += shares * survives
        return float(value), score, shares * survives**0.5

    def expected(self, table: Array) -> Array:
        """The weighted events that each row is expected to have around each knot."""
        ratios = self.ratios(table)
        spent = self.alive * ratios
        # A row is at risk in its interval too, until its event: on average for half of it.
        inside = (self.ending * ratios[self.ended])[~self.exact]
        spent[self.ended[~self.exact]] += inside / (2 + inside.sum(axis=1, keepdims=True))
        return spent * self.weights[:, None]


def _outer(by_knot: Array, x: Array) -> Array:
    """Apply the Jacobian from each row's log ratios to the flattened table."""
    return (by_knot[:, :, None] * x[:, None]).reshape(len(x), by_knot.shape[1] * x.shape[1])


def _cross_products(weights: Array, x: Array) -> Array:
    """``x.T @ diag(w) @ x`` for each column ``w`` of ``weights``, skipping its zeros."""
    products = []
    for column in weights.T:
        used = x.take(rows := np.flatnonzero(column), axis=0)
        products.append(used.T @ (column[rows, None] * used))
    return np.array(products)


@np.errstate(all="ignore")
def make_blocks(rows: Rows, z: Array, reference: Model, knots: Array) -> Iterator[Block]:
    """Cut rows and their covariates ``z`` into blocks that stay in the processor's cache."""
    at_knots = reference.cumulative_hazard(knots[None])

    def reached(times: Array) -> Array:
        if not times.any():
            return np.zeros((len(times), len(knots)))
        return exposures(at_knots, reference.cumulative_hazard(times[None]))[0].T

    for part in blocks(len(z), BLOCK // 16):
        lower, upper, exact = rows.lower[part], rows.upper[part], rows.exact[part]
        so_far, ended = reached(lower), np.flatnonzero(upper < np.inf)
        exact, times = exact[ended], upper[ended]
        ending = np.empty((len(ended), len(knots)))
        ending[~exact] = reached(times[~exact]) - so_far[ended[~exact]]
        if exact.any():
            cumulative, log_hazard = reference.hazards(times[None, exact])
            basis = bspline_basis(knots, at_knots, times[None, exact], cumulative)
            ending[exact] = (basis * np.exp(log_hazard))[0].T
        yield Block(
            part,
            z[part],
            rows.weights[part] * rows.ess_per_weight,
            np.maximum(so_far - reached(rows.entry[part]), 0),
            ended,
            np.maximum(ending, 0),
            rows.background[part][ended],
            exact,
        )


@dataclass(frozen=True)
class RatioLikelihood:
    """A sum over blocks of rows. A ``table`` has a row for each knot, and is flattened by rows."""

    blocks: list[Block]

    def value(self, table: Array) -> float:
        return sum(block.terms(table)[0] for block in self.blocks)

    def derivatives(self, table: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and minus the Hessian.

        The Hessian has a block for each pair of knots. An event ties together only the knots around
        it, so the blocks far from the diagonal are 0 unless some interval is long.
        """
        knots, width = table.shape
        value, gradient = 0.0, np.zeros(table.shape)
        information = np.zeros((knots, knots, width, width))
        for block in self.blocks:
            (term, score, root), x = block.terms(table), block.x
            score *= block.weights[:, None]
            value += term
            gradient += score.T @ x
            root *= block.weights[block.ended, None] ** 0.5
            own, with_events = -score, x[block.ended]
            own[block.ended] += root**2
            information[range(knots), range(knots)] += _cross_products(own, x)
            for gap in range(1, knots):
                if (shared := root[:, :-gap] * root[:, gap:]).any():
                    products = _cross_products(shared, with_events)
                    information[range(knots - gap), range(gap, knots)] += products
                    information[range(gap, knots), range(knots - gap)] += products
        return value, gradient.ravel(), information.swapaxes(1, 2).reshape(table.size, table.size)

    def sandwich_meat(self, table: Array, clusters: Array | None) -> Array:
        """The sandwich's meat: ``sum(outer(score, score))`` over rows, or over clusters."""
        total = np.zeros((table.size, table.size))
        sums = np.zeros((0 if clusters is None else clusters.max() + 1, table.size))
        for block in self.blocks:
            scores = _outer(block.terms(table)[1] * block.weights[:, None], block.x)
            if clusters is None:
                total += scores.T @ scores
            else:
                np.add.at(sums, clusters[block.positions], scores)
        return total + sums.T @ sums

    def expected(self, table: Array) -> tuple[Array, Array]:
        """The events expected around each knot, and the mean ``x`` of those who would have them."""
        sums = sum(
            (block.expected(table).T @ block.x for block in self.blocks), np.zeros(table.shape)
        )
        events = np.maximum(sums[:, 0], TINY)
        return events, sums / events[:, None]

    def by_covariate(self, table: Array) -> tuple[Array, Array]:
        """Each covariate's score at the knots and its information, with the intercepts left free.

        The information between knots ``k`` and ``l`` is ``I[k, l] * s[k] * s[l]``. Here ``I`` is
        that of the intercepts, and ``s[k]`` is the covariate's standard deviation among those who
        are expected to have events around knot ``k``. The first axis of both is the covariate.
        """
        events, centres = self.expected(table)
        gradient, squares = np.zeros((2, *table.shape))
        of_intercepts = np.zeros((len(table), len(table)))
        for block in self.blocks:
            _, score, root = block.terms(table)
            gradient += (score.T * block.weights) @ block.x
            squares += block.expected(table).T @ block.x**2
            of_intercepts += (root.T * block.weights[block.ended]) @ root
        scores = (gradient - gradient[:, :1] * centres).T[1:]
        deviations = np.maximum(squares / events[:, None] - centres**2, 0).T[1:] ** 0.5
        return scores, deviations[:, :, None] * of_intercepts * deviations[:, None]
