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
            # A pipe is read to one byte past the limit, which shows whether it is over it.
            to_read = size or most_bytes + 1
            content = b"" if is_too_large else file.read(to_read)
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
    *source* is the file's name, for error messages.
    """
    encoding = _encoding_from_mark(content) or encoding or _detect_encoding(content)
    not_text = InputError(f"{source}: this is not a text file; save it as text in UTF-8")
    may_hold_zero_bytes = _standard_name(encoding).startswith(("utf-16", "utf-32"))
    if b"\0" in content and not may_hold_zero_bytes:
        raise not_text
    try:
        text = content.decode(encoding)
    except LookupError:
        raise _unknown_encoding(encoding) from None
    except UnicodeError as error:
        line = _line_of(error, content, encoding)
        message = f"{source}: line {line} is not {encoding} text; save the file as UTF-8"
        raise InputError(message) from None
    if "\0" in text:
        raise not_text
    return text.lstrip(BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE), encoding


def _standard_name(encoding: str) -> str:
    try:
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise _unknown_encoding(encoding) from None


def _unknown_encoding(encoding: str) -> InputError:
    return InputError(f"--encoding {quoted(encoding)} is not known; use utf-8, cp1252 or the like")


def _line_of(error: UnicodeError, content: bytes, encoding: str) -> int:
    """Return the number of the line at which decoding failed."""
    if not isinstance(error, UnicodeDecodeError):
        return 1
    # The error may count from after a byte order mark.
    skipped_bytes = len(content) - len(error.object)
    good_bytes = content[: skipped_bytes + error.start]
    return good_bytes.decode(encoding, "replace").count("\n") + 1


def _encoding_from_mark(content: bytes) -> str | None:
    """Return the encoding that a file's byte order mark declares, if it has one."""
    for mark, encoding in _ENCODING_BY_MARK.items():
        if content.startswith(mark):
            return encoding
    return None


def _detect_encoding(content: bytes) -> str:
    """Return the likeliest encoding of a file that has no byte order mark."""
    # In UTF-16, one of the two bytes of each ASCII character is zero. The file is taken as
    # UTF-16 if that holds for over a quarter of its pairs of bytes.
    sample = content[:_UTF16_SAMPLE_BYTES]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) // 2 // 4:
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
    non_ascii_lines = [line for line in lines if not line.isascii()]
    sample = b"\n".join(non_ascii_lines[:_CODE_PAGE_SAMPLE_LINES])
    if _looks_western(sample.decode(_WESTERN_CODE_PAGE, "replace")):
        return _WESTERN_CODE_PAGE
    best = from_bytes(sample, cp_isolation=_WINDOWS_CODE_PAGES).best()
    return best.encoding if best else _WESTERN_CODE_PAGE


def _looks_western(text: str) -> bool:
    """Return whether *text* could be in a Western European language.

    Other scripts, misread as Western, give words in which under a third of the letters are ASCII.
    One such word is enough. Words of one or two letters do not count, as French has "à" and "où".
    """
    if _REPLACEMENT_CHARACTER in text:
        return False
    words_only = "".join(char if char.isalpha() or not char.isascii() else " " for char in text)
    for word in words_only.split():
        ascii_letters = sum(char.isascii() for char in word)
        if len(word) > 2 and 3 * ascii_letters < len(word):
            return False
    return True
