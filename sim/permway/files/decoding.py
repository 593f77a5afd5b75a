"""Reading a user's file, and turning its bytes into text whatever their encoding."""

import codecs
import os
from pathlib import Path

from permway.errors import InputError, quoted
from permway.files.grid import BYTE_ORDER_MARK

MEGABYTE = 2**20

# The little-endian mark of UTF-32 begins with that of UTF-16, so it must be tried first.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_CODE_PAGE = "cp1252"
_WINDOWS_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
]
_REPLACEMENT_CHARACTER = "\ufffd"  # stands for bytes that could not be decoded
_DOS_END_OF_FILE = "\x1a"

# How much of a file is looked at to guess its encoding.
_UTF16_SAMPLE_BYTES = 4096
_CODE_PAGE_SAMPLE_BYTES = 16 * MEGABYTE
_CODE_PAGE_SAMPLE_LINES = 200


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Return the whole of a file. One that is over the limit is refused without being read."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe, whose size only reading shows
            is_too_large = size > most_bytes
            content = b"" if is_too_large else file.read(size or most_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        if os.path.isdir(path):  # noqa: PTH112 (this never raises)
            cause = "it is a folder"
        message = f"{path}: cannot be read ({cause}); name a file that you can open"
        raise InputError(message) from None
    if is_too_large or len(content) > most_bytes:
        limit_mb = most_bytes // MEGABYTE
        raise InputError(f"{path}: the file is over the limit of {limit_mb} MB; split it up")
    return content


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """Return the text of a file, and the name of the encoding that it was read in.

    A byte order mark decides the encoding, and failing that *encoding* does. With neither it is
    detected, and a name that begins with "cp" (a Windows code page) is then only a guess.
    """
    encoding = _encoding_from_mark(content) or encoding or _detect_encoding(content)
    not_text = InputError(f"{source}: this is not a text file; save it as text in UTF-8")
    may_hold_zero_bytes = encoding.lower().replace("-", "").startswith(("utf16", "utf32"))
    if b"\0" in content and not may_hold_zero_bytes:
        raise not_text
    try:
        text = content.decode(encoding)
    except LookupError:
        message = f"--encoding {quoted(encoding)} is not known; use utf-8, cp1252 or the like"
        raise InputError(message) from None
    except UnicodeError as error:
        first_bad_byte = getattr(error, "start", 0)
        line = content.count(b"\n", 0, first_bad_byte) + 1
        message = f"{source}: line {line} is not {encoding} text; save the file as UTF-8"
        raise InputError(message) from None
    if "\0" in text:
        raise not_text
    return text.lstrip(BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE), encoding


def _encoding_from_mark(content: bytes) -> str | None:
    """Return the encoding that a file's byte order mark declares, if it has one."""
    for mark, encoding in _ENCODING_BY_MARK.items():
        if content.startswith(mark):
            return encoding
    return None


def _detect_encoding(content: bytes) -> str:
    """Return the likeliest encoding of a file that has no byte order mark."""
    # In UTF-16, one of the two bytes of each ASCII character is zero.
    sample = content[:_UTF16_SAMPLE_BYTES]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) // 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    if content.isascii() or _is_mostly_utf8(content):
        return "utf-8"
    return _likeliest_code_page(content)


def _is_mostly_utf8(content: bytes) -> bool:
    """Return whether at least half of the characters beyond ASCII are valid UTF-8.

    UTF-8 with a few damaged bytes is still UTF-8, and decoding it as such will name the line.
    """
    text = content.decode("utf-8", "replace")
    already_replaced = content.count(_REPLACEMENT_CHARACTER.encode())
    damaged = text.count(_REPLACEMENT_CHARACTER) - already_replaced
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii - damaged >= damaged


def _likeliest_code_page(content: bytes) -> str:
    """Return the Western European code page, unless the accented text is nonsense in it."""
    from charset_normalizer import from_bytes

    lines = content[:_CODE_PAGE_SAMPLE_BYTES].splitlines()
    accented_lines = [line for line in lines if not line.isascii()]
    sample = b"\n".join(accented_lines[:_CODE_PAGE_SAMPLE_LINES])
    if _looks_western(sample.decode(_WESTERN_CODE_PAGE, "replace")):
        return _WESTERN_CODE_PAGE
    best = from_bytes(sample, cp_isolation=_WINDOWS_CODE_PAGES).best()
    return best.encoding if best else _WESTERN_CODE_PAGE


def _looks_western(text: str) -> bool:
    """Return whether *text* could be in a Western European language.

    Other scripts, misread as Western, give words in which under a third of the letters are ASCII.
    """
    if _REPLACEMENT_CHARACTER in text:
        return False
    words_only = "".join(char if char.isalpha() or not char.isascii() else " " for char in text)
    for word in words_only.split():
        ascii_letters = sum(char.isascii() for char in word)
        if len(word) > 2 and 3 * ascii_letters < len(word):
            return False
    return True
