"""The ways in which a fit can end."""

from enum import IntEnum

from .storage import stored


@stored("status")
class Status(IntEnum):
    """How a fit or a draw ended. Each outcome comes with an estimate, except ``FAILED``."""

    CONVERGED = 0
    CYCLED = 1
    UNSETTLED = 2
    FAILED = 3
