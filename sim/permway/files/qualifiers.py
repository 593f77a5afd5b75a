"""The words that change what a figure means, wherever they stand: "thousands", "to date", "per km".

They may be in a figure's heading, in a heading or a title above that, or in another column.
"""

import re

from permway.files.headings import period_in_heading, words_in

_SCALE = re.compile(
    r"\b(?:thousands?|millions?|milliers|tausend|tsd)\b|(?<![\d,.])000'?s?\b|1[ ,.]?000\b|10\^\d",
    re.IGNORECASE,
)
_RUNNING_TOTAL = re.compile(
    r"\b(?:cumul\w*|cum|accum\w*|running|f?ytd|to date|since|lifetime)\b",
    re.IGNORECASE,
)


def says_scaled(text: str) -> bool:
    """Return whether some words say that figures are in thousands or millions."""
    return bool(_SCALE.search(text.replace("_", " ")))


def says_running_total(text: str) -> bool:
    """Return whether some words say that each figure includes those before it."""
    return bool(_RUNNING_TOTAL.search(text.replace("_", " ")))


def qualifies(text: str) -> bool:
    """Return whether some words could change the meaning of a figure that they go with."""
    is_rate = bool(period_in_heading(text) or words_in(text) & {"per", "percent"})
    return is_rate or says_scaled(text) or says_running_total(text)
