"""All that exists only so that the pickles of earlier releases open with their numbers.

Each module here has an ``install``, which tells ``pickle`` where classes have gone or ``storage``
how to read what they held.
"""

from importlib import import_module
from pkgutil import iter_modules


def install() -> None:
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}").install()
