"""Writing files so that each is either whole or absent, even after an error or Ctrl-C."""

import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from permway.errors import InputError


@contextmanager
def write_atomically(paths: Sequence[Path], inputs: Iterable[Path] = ()) -> Iterator[list[TextIO]]:
    """Open a draft for each path, and put them all in place if the block ends without an error.

    Enter the block before doing the work, so that a path that cannot be written is refused first.

    Args:
        paths: The files to write. Any missing folders are made.
        inputs: The files that this run reads, which must not be overwritten.
    """
    targets = _resolve_targets(paths, inputs)
    drafts = [target.with_name(f".permway-{secrets.token_hex(6)}.part") for target in targets]
    new_folders: list[Path] = []
    try:
        with ExitStack() as stack:
            files = []
            for draft in drafts:
                new_folders += [folder for folder in reversed(draft.parents) if not folder.exists()]
                draft.parent.mkdir(parents=True, exist_ok=True)
                files.append(stack.enter_context(draft.open("x", encoding="utf-8", newline="")))
            yield list(files)
            for file in files:
                file.flush()
                os.fsync(file.fileno())
        with _ignoring_ctrl_c():
            for draft, target in zip(drafts, targets, strict=True):
                draft.replace(target)
    except OSError as error:
        if not paths or isinstance(error, BrokenPipeError):
            raise  # it did not come from these files
        names = ", ".join(map(str, paths))
        raise InputError(
            f"cannot write {names} ({error.strerror or error}); "
            "close it if it is open, or choose another place",
        ) from None
    finally:
        with _ignoring_ctrl_c():
            _remove_leftovers(drafts, new_folders)


def _resolve_targets(paths: Sequence[Path], inputs: Iterable[Path]) -> list[Path]:
    """Return the paths with their links followed, and refuse any that must not be written."""
    targets = [Path(os.path.realpath(path)) for path in paths]
    protected = {Path(os.path.realpath(path)) for path in inputs}
    for path, target in zip(paths, targets, strict=True):
        if target in protected:
            raise InputError(f"{path} is one of this run's inputs; write to another name")
        if targets.count(target) > 1:
            raise InputError(f"{path} is named for two outputs; give each its own file")
        # Unlike the methods of Path, these two functions never raise.
        if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113
            raise InputError(f"{path} is not an ordinary file; write to another name")
    return targets


def _remove_leftovers(drafts: list[Path], new_folders: list[Path]) -> None:
    """Remove any drafts that were not put in place, and any new folders that are left empty."""
    for draft in drafts:
        with suppress(OSError):
            draft.unlink()
    for folder in reversed(new_folders):
        with suppress(OSError):  # it stays if it now holds anything
            folder.rmdir()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C for the moment that it takes to move or remove drafts."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread is interrupted, and only it may set a handler
        return
    previous_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous_handler)
