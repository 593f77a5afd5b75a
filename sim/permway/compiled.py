"""Compiling kernels (the loops that NumPy cannot vectorise) with Numba, and caching them safely.

Numba's own cache watches only the file that a function is in, so it goes stale when a function
that is called from another file changes. We therefore give Numba a new cache folder for each
version of the source that kernels can import. The folder is outside the installation, which may
be read-only.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
import platformdirs
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

_KERNEL_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # leaves out Numba's runtime, which allocates arrays and counts references
    "forceinline": True,
}


def cache_root() -> Path:
    """Return the folder for all of Permway's caches: PERMWAY_CACHE, or else the user's own."""
    chosen_folder = os.environ.get("PERMWAY_CACHE")
    return Path(chosen_folder or platformdirs.user_cache_dir("permway", appauthor=False))


@cache
def source_digest(of: str = "", without: str = "") -> str:
    """Return a short hash of the library's source code, the same whatever its line ends are.

    Args:
        of: The one subpackage to hash. By default the whole library is hashed.
        without: A subpackage to leave out.
    """
    root = Path(__file__).parent / of
    modules = sorted(path.relative_to(root).parts for path in root.rglob("*.py"))
    digest = hashlib.blake2b(digest_size=8)
    for path_parts in modules:
        if path_parts[0] != without:
            source = root.joinpath(*path_parts).read_bytes()
            digest.update(source.replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def _kernel_cache_folder() -> str:
    """Return the cache folder for this exact source, or "" if it cannot be written to."""
    folder = cache_root() / source_digest(without="studies")  # no kernel imports the studies
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


def kernel(function: Function) -> Function:
    """Decorate a function that Python calls, so that Numba compiles it at its first call."""
    folder = _kernel_cache_folder()
    # The folder is a global setting, which other users of Numba in this process also rely on.
    previous_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        decorate = numba.njit(cache=bool(folder), **_KERNEL_OPTIONS)
        return cast(Function, decorate(function))
    finally:
        numba.config.CACHE_DIR = previous_folder


def kernel_helper(function: Function) -> Function:
    """Decorate a function so that kernels can call it. From Python it stays an ordinary function.

    A helper cannot allocate arrays. In return its arguments are not reference-counted, which
    halves its time.
    """
    decorate = register_jitable(**_HELPER_OPTIONS)
    return cast(Function, decorate(function))
