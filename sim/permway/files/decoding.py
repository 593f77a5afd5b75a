"""Turning a user's file into text."""

import codecs
import os
from pathlib import Path

from permway.errors import InputError, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
]


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """The whole file, refused at once if it is over the limit."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe, whose size only reading shows
            too_large = size > most_bytes
            content = b"" if too_large else file.read(size or most_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        is_folder = os.path.isdir(path)  # noqa: PTH112 (this never raises)
        cause = "it is a folder" if is_folder else getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read ({cause}); name a file that you can open",
        ) from None
    if too_large or len(content) > most_bytes:
        raise InputError(
            f"{path}: the file is over the limit of {most_bytes // 2**20} MB; split it up",
        )
    return content


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding. One that begins with "cp" is a guess, unless it was given."""
    encoding = next(
        (name for mark, name in _MARKS if content.startswith(mark)),
        encoding,
    ) or _detect(content)
    binary = InputError(f"{source}: this is not a text file; save it as text in UTF-8")
    if b"\0" in content and not encoding.lower().replace("-", "").startswith(("utf16", "utf32")):
        raise binary
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(
            f"--encoding {quoted(encoding)} is not known; use utf-8, cp1252 or the like",
        ) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}: line {line} is not {encoding} text; save the file as UTF-8",
        ) from None
    if "\0" in text:
        raise binary
    return text.lstrip("\ufeff").rstrip("\x1a"), encoding


def _detect(content: bytes) -> str:
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    if content.isascii():
        return "utf-8"
    text = content.decode("utf-8", "replace")
    broken = text.count("\ufffd") - content.count("\ufffd".encode())
    whole = len(text) - len(text.encode("ascii", "ignore")) - broken
    # UTF-8 with a few damaged bytes is still UTF-8, and decoding it will name the line.
    return "utf-8" if whole >= broken else _likeliest_code_page(content)


def _likeliest_code_page(content: bytes) -> str:
    """Western European, unless the accented text reads as nonsense in it."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(
        [line for line in content[: 2**24].splitlines() if not line.isascii()][:200],
    )
    western = sample.decode("cp1252", "replace")
    words = "".join(c if c.isalpha() or not c.isascii() else " " for c in western).split()
    foreign = [
        word for word in words if len(word) > 2 and sum(c.isascii() for c in word) * 3 < len(word)
    ]
    if "\ufffd" not in western and not foreign:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
