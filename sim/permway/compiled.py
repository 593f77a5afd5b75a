"""Compiling sequential kernels with Numba, and caching them safely.

Numba's own cache watches only the file that a function is in, so it goes stale when a callee in another
file changes. Ours is a folder named after the source that kernels can import, kept outside the installation.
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


def cache_root() -> Path:
    return Path(
        os.environ.get("PERMWAY_CACHE") or platformdirs.user_cache_dir("permway", appauthor=False),
    )


@cache
def source_digest(of: str = "", without: str = "") -> str:
    """Identifies the source of one package, or of the library less one, whatever its line ends."""
    root, digest = Path(__file__).parent / of, hashlib.blake2b(digest_size=8)
    for parts in sorted(path.relative_to(root).parts for path in root.rglob("*.py")):
        if parts[0] != without:
            digest.update(root.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def _cache_folder() -> str:
    """A writable folder for this exact source, or "" when there is none."""
    folder = cache_root() / source_digest(without="studies")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, for calling from Python."""
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(cache=bool(_cache_folder()), **options)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def helper(function: Function) -> Function:
    """Let kernels call `function`. From Python it stays an ordinary function.

    A helper cannot allocate. In return its arguments are not reference-counted, which halves its time.
    """
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(Function, register_jitable(**options)(function))
