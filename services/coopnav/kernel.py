"""The one decorator that compiles numerics, and the array names used in their signatures."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Table = NDArray[Any]
"""A structured array, one row a thing; its columns are named by a dtype constant beside its producer."""
Row = Any
"""One row of a `Table`. Kernels read its columns as attributes."""

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (coopnav[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, fastmath: bool = False, inline: bool = False) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, fastmath: bool = False, inline: bool = False) -> Any:
    """Compile with numba: cached on disk, without the GIL, dividing by zero as numpy does.

    `fastmath` lets sums be reordered and assumes that no value is NaN or infinite.
    """

    def compile_lazily(target: Function) -> Function:
        options: dict[str, Any] = {"fastmath": fastmath, "inline": "always" if inline else "never"}
        dispatcher = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(target)
        # numba watches only a kernel's own file, so it would go on running the old version of a
        # kernel or constant that it inlined from another. It has no public hook for this stamp.
        if hasattr(dispatcher, "_cache"):
            dispatcher._cache._cache_file._source_stamp = source_stamp(Path(target.__code__.co_filename))
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)


@cache
def source_stamp(path: Path) -> str:
    """A digest of a module and of every module of this package that it imports, however indirectly."""
    digests: dict[Path, bytes] = {}
    waiting = [path]
    while waiting:
        module = waiting.pop()
        if module not in digests:
            digests[module], imported = _digest_and_imports(module)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


@cache
def _digest_and_imports(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes()
    imported = []
    for parent, names in _IMPORT.findall(source):
        base = _SOURCE_ROOT.joinpath(*parent.decode().split("."))
        if base.is_dir():
            imported += [base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
        else:
            imported.append(base.with_suffix(".py"))
    return hashlib.sha256(source).digest(), [module for module in imported if module.is_file()]
