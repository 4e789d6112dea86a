"""How every kernel is compiled, and how its machine code is kept."""

import contextlib
import os
import pickle
import re
import secrets
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import xxhash
from numba.core import caching, serialize
from numba.extending import register_jitable

from fleetwatch.core.version import __version__

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (fleetwatch\S*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 8

# Full fastmath would assume that there are no NaNs; these two flags are enough to vectorise sums.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and keep the machine code where a cache is writable."""
    return _cached(function, counting=True)


def lean_kernel(function: F) -> F:
    """A kernel that makes no array and calls no other kernel. It counts no references, so compiles sooner."""
    return _cached(function, counting=False)


class _ReadOnly(caching.InTreeCacheLocator):  # type: ignore[misc]
    """The last resort. Without it numba would not even read its cache where it can write nothing."""

    def ensure_cache_path(self) -> None:
        pass


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _ReadOnly)


def _cached(function: F, *, counting: bool) -> F:
    compiled: Any = numba.njit(_nrt=counting, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, AttributeError):  # a numba that keeps its cache otherwise
        cache = _Cache(function)
        locator = caching.UserProvidedCacheLocator if numba.config.CACHE_DIR else caching.InTreeCacheLocator
        shipped = Path(locator(function, function.__code__.co_filename).get_cache_path())
        # numba goes by the kernel's own file, but the code holds other files' constants and helpers too.
        source = _digest((numba.__version__, _source_digest(function.__module__)))
        cache._cache_file = _CodeFiles(Path(cache._cache_file._index_path).with_suffix(""), shipped, source)
        compiled._cache = cache
    return cast(F, compiled)


class _CodeFiles:
    """One kernel's machine code: a file for each signature, named after its source and led by a checksum.

    It takes the place of numba's index, which is written before the code that it names. After a full disk or
    a kill, that index names an older version's code, and a damaged one stops every later run.
    """

    def __init__(self, stem: Path, shipped: Path, source: str) -> None:
        """`stem` is in a folder that can be written. Code is also read from `shipped`, which may not be."""
        self._folder, self._shipped, self._kernel, self._source = stem.parent, shipped, stem.name, source

    def load(self, key: object) -> object:
        """None when the kernel has to be compiled."""
        for folder in dict.fromkeys([self._shipped, self._folder]):
            try:
                data = (folder / self._path(key).name).read_bytes()
            except OSError:
                continue
            checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == xxhash.xxh3_64_digest(content):
                saved_key, code = pickle.loads(content)
                if saved_key == key:
                    return code
        return None

    def save(self, key: object, code: object) -> None:
        """The job does not need the file, so it goes on if there is no room for it."""
        content, path = serialize.dumps((key, code)), self._path(key)
        partial = path.with_suffix(f".{secrets.token_hex(6)}.tmp")
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(xxhash.xxh3_64_digest(content) + content)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._kernel}.*"):
                if self._source not in other.name:
                    other.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._kernel}.{self._source}.{_digest(key)}.nbc"


def _digest(value: object) -> str:
    return xxhash.xxh3_64_hexdigest(repr(value).encode())


@cache
def _source_digest(module: str) -> str:
    """A hash of the version, of a module's source, and of all the package's source that it imports."""
    found, pending = set(), [module]
    while pending:
        name = pending.pop()
        if name not in found:
            found.add(name)
            pending += _imports(name)
    digest = xxhash.xxh3_64(__version__.encode())
    for name in sorted(found):
        digest.update(_source(name).encode())
    return digest.hexdigest()


@cache
def _imports(module: str) -> list[str]:
    """The package's modules that this one imports. `from a import b` may name the module `a.b`."""
    modules = []
    for home, names in _IMPORT.findall(_source(module)):
        modules += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return [name for name in modules if _source(name)]


@cache
def _source(module: str) -> str:
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def helper(function: F) -> F:
    """Mark a function that only kernels call, and that makes no array.

    It needs no entry from Python and no counting of references, which are most of the time to compile a
    function of many arrays, and most of the time to call it.
    """
    return cast(F, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def subroutine(function: F) -> F:
    """A `helper` that is called and not copied in: for long ones, which are slow to compile many times."""
    return cast(F, register_jitable(_nrt=False, **_OPTIONS)(function))
