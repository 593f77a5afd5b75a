"""Looking up the words that people type in cells, such as "Poor", "LH" or "sub-ballast"."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

Meaning = TypeVar("Meaning")

# The ".0" of "3.0", the ",00" of "3,00", or the full stop of "ok.".
_NEEDLESS_ENDING = re.compile(r"(?<=\d)[.,]0+$|\.$")


def normalise_word(word: str) -> str:
    """Return a word or a grade in lower case, with no full stop or trailing decimal zeros."""
    lower_case = unicodedata.normalize("NFKC", word).casefold().strip()
    return _NEEDLESS_ENDING.sub("", lower_case)


def index_by_word(words_by_meaning: Mapping[Meaning, str]) -> dict[str, Meaning]:
    """Return the meaning of each word, given a comma-separated list of words for each meaning."""
    return {
        word: meaning for meaning, words in words_by_meaning.items() for word in words.split(", ")
    }
