"""Writing files so that each is whole or absent."""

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
def whole_files(paths: Sequence[Path], inputs: Iterable[Path] = ()) -> Iterator[list[TextIO]]:
    """Open drafts that take the place of `paths` together, and only if the block ends without an error.

    Enter it before the work, so that a path that cannot be written is refused first.
    """
    targets = _checked(paths, inputs)
    drafts = [target.with_name(f".permway-{secrets.token_hex(6)}.part") for target in targets]
    made: list[Path] = []
    try:
        with ExitStack() as stack:
            files = []
            for draft in drafts:
                made += [folder for folder in reversed(draft.parents) if not folder.exists()]
                draft.parent.mkdir(parents=True, exist_ok=True)
                files.append(stack.enter_context(draft.open("x", encoding="utf-8", newline="")))
            yield list(files)
            for file in files:
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            for draft, target in zip(drafts, targets, strict=True):
                draft.replace(target)
    except OSError as error:
        if not paths or isinstance(error, BrokenPipeError):
            raise
        places = ", ".join(map(str, paths))
        mend = "close it if it is open, or choose another place"
        raise InputError(f"cannot write {places} ({error.strerror or error}); {mend}") from None
    finally:
        with _uninterrupted():
            for draft in drafts:
                with suppress(OSError):
                    draft.unlink()
            for folder in reversed(made):
                with suppress(OSError):  # it stays if it now holds anything
                    folder.rmdir()


def _checked(paths: Sequence[Path], inputs: Iterable[Path]) -> list[Path]:
    targets = [Path(os.path.realpath(path)) for path in paths]
    protected = {Path(os.path.realpath(path)) for path in inputs}
    for path, target in zip(paths, targets, strict=True):
        if target in protected:
            raise InputError(f"{path} is one of this run's inputs; write to another name")
        if targets.count(target) > 1:
            raise InputError(f"{path} is named for two outputs; give each its own file")
        if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113 (these never raise)
            raise InputError(f"{path} is not an ordinary file; write to another name")
    return targets


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the moment that it takes to move or remove drafts."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
