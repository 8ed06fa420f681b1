"""How every numba kernel is compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., Any])

_OWN_IMPORT = re.compile(rb"^\s*(?:from|import) ((?:processing|drivers)\b[\w.]*)", re.MULTILINE)


def kernel_with(**options: Any) -> Callable[[F], F]:
    """`kernel` with further numba options."""

    def compile_lazily(function: F) -> F:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        with suppress(RuntimeError):  # Neither the install nor the user's cache folder is writable.
            compiled._cache = _SourcesCache(function)
        return cast(F, compiled)

    return compile_lazily


def kernel(function: F) -> F:
    """Compile on first call, cached on disk, and run without the GIL."""
    return kernel_with()(function)


class _SourcesCache(FunctionCache):  # type: ignore[misc]
    """Keyed on all sources that a kernel can take code or constants from.

    numba's own key covers the kernel's file alone, so after an upgrade it would go on running the
    old code of a kernel that this one calls. The sources are read at import, not at the first
    call, by when they may have been replaced. The key is in the file's name, because an old index
    cannot even be read if it names a type that has since moved.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        key = _digest(function.__module__)[:12]
        name, stamp = f"{self._impl.filename_base}-{key}", self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all in this project that it imports, directly or not."""
    found, waiting = set(), {module}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= {match.decode() for match in _OWN_IMPORT.findall(_source(name))} - found
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()


@cache
def _source(module: str) -> bytes:
    """A package stands for all its modules, since any of them can be imported from it."""
    top, *parts = module.split(".")
    if top not in ("processing", "drivers"):
        return b""
    if (package := files(top).joinpath(*parts)).is_dir():
        paths = sorted(package.iterdir(), key=lambda path: path.name)
    else:
        paths = [files(top).joinpath(*parts[:-1], f"{parts[-1]}.py")]
    return b"".join(path.read_bytes() for path in paths if path.name.endswith(".py"))
