"""Which sleepers belong to a segment, and which are near enough to affect its reliability.

Throughout this package, `bounds` is the array `track.layout.Segments.bounds`, with a row for each
segment. Sleepers are indices into the whole network's arrays, and an end is one past the last.
"""

from permway.arrays import Floats, Ints
from permway.compiled import kernel_helper

# The columns of `bounds`: the segment's own sleepers, and those of the section that it is in.
FIRST, END, SECTION_FIRST, SECTION_END = range(4)


@kernel_helper
def window(bounds: Ints, segment: int, run_length: int) -> tuple[int, int]:
    """Return the first and the end of the sleepers that could be in one of a segment's runs.

    A run of *run_length* failed sleepers counts against a segment if it includes any of the
    segment's own. So the window reaches into the neighbouring segments by one less than
    *run_length*, though never into another section.
    """
    overlap = run_length - 1
    first = max(bounds[segment, FIRST] - overlap, bounds[segment, SECTION_FIRST])
    end = min(bounds[segment, END] + overlap, bounds[segment, SECTION_END])
    return first, end


@kernel_helper
def chance_in_section(chance: Floats, sleeper: int, section: tuple[int, int]) -> float:
    """Return a sleeper's chance of being failed, or 0 if it is outside a section's (first, end)."""
    first, end = section
    return chance[sleeper] if first <= sleeper < end else 0.0
