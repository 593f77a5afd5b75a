"""The reliability of a row of independent sleepers against runs of any length."""

from collections.abc import Iterable
from numbers import Integral, Real

from permway.errors import InputError, quoted


def reliability(failure_chances: Iterable[float], k: int) -> float:
    """The probability that no `k` neighbours are failed, given each sleeper's chance of being failed.

    A sleeper that has already failed has the chance 1. The answer is exact and takes O(nk) steps. It
    generalises equations 4 to 27 of Zhao et al. 2007 to any k and to a different chance for each sleeper.
    """
    if isinstance(k, bool) or not isinstance(k, Integral) or k < 1:
        raise InputError(f"k is {quoted(k)}; give a whole number of sleepers, 1 or more")
    chances = list(failure_chances)
    for number, chance in enumerate(chances, start=1):
        if not isinstance(chance, Real) or not 0 <= float(chance) <= 1:
            raise InputError(
                f"sleeper {number} has the failure chance {quoted(chance)}; give one from 0 to 1",
            )
    if k > len(chances):
        return 1.0
    # at_most[j] is the chance of no run of k so far, and of at most j failed sleepers at the end of the row.
    at_most = [1.0] * k
    for chance in map(float, chances):
        ends_sound = (1.0 - chance) * at_most[-1]
        at_most = [ends_sound, *(ends_sound + chance * shorter for shorter in at_most[:-1])]
    return min(at_most[-1], 1.0)
