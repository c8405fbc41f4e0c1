"""A stand-in for the mode of a posterior in two coordinates, which cannot jump from peak to peak.

It is the mean under a high power of the posterior density. That is close to the mode if one peak is
the highest, and passes from one peak to the other as their heights cross.
"""

import numpy as np
from scipy.special import softmax

from ..numerics import Array
from ..status import Status
from .log_posterior import LogPosterior
from .optimizers import Optimum

# Each grid has this many nodes along each axis.
NODES = 21
# It reaches this many standard deviations each way.
REACH = 4.0
# The density is raised to each of these powers in turn, so that no peak falls between the nodes.
SHARPENING = (1 / 16, 1 / 4, 1, 4, 8)


def smoothed_mode(posterior: LogPosterior, start: Array) -> Optimum:
    """By iterated quadrature (Naylor and Smith, 1982, Applied Statistics 31).

    Each grid is placed by the mean and covariance that the one before it gave, and the first is as
    wide as the prior. Every step is a smooth function of the data.
    """
    axis = np.linspace(-REACH, REACH, NODES)
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mean, covariance = start[0], np.diag(posterior.prior_moments[1] ** 2)
    for power in SHARPENING:
        points = mean + nodes @ np.linalg.cholesky(covariance).T
        heights = posterior.log_densities(points)
        weights = softmax(power * heights)
        mean = weights @ points
        # A node stands for its cell, whose variance keeps the next grid from collapsing.
        of_a_cell = covariance * (axis[1] - axis[0]) ** 2 / 12
        covariance = (points - mean).T * weights @ (points - mean) + of_a_cell
    steps, status = np.array([len(SHARPENING)]), np.array([Status.CONVERGED])
    return Optimum(mean[None], heights.max(keepdims=True), covariance[None], steps, status)
