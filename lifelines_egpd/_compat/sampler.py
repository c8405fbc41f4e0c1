"""Release 0.3 stored the sampler's settings with each fit. Today's constants take their place."""

from .. import storage


def install() -> None:
    storage.BUILDERS["sampler settings"] = lambda items, version: None
