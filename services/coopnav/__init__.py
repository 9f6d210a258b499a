"""Cooperative positioning for vehicle fleets.

The names in `__all__` are the public API. Everything in the subpackages is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coopnav.errors import CoopnavError, CoopnavWarning

if TYPE_CHECKING:
    from coopnav.api import posterior, solve, write_fixes
    from coopnav.gnss.fix import Fix, Status

__all__ = ["CoopnavError", "CoopnavWarning", "Fix", "Status", "posterior", "solve", "write_fixes"]

# Imported on first use, so that `import coopnav` and `coopnav --help` do not wait for numba.
_HOMES = {"solve": "api", "posterior": "api", "write_fixes": "api", "Fix": "gnss.fix", "Status": "gnss.fix"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'coopnav' has no attribute {name!r}")
    return getattr(import_module(f"coopnav.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
