"""The chance that a row of sleepers, which fail independently, has no long run of failed ones.

This is plain Python, for users to call with their own figures and any length of run. The
replacement rules use a compiled form for runs of two and three, which is in `targets`.
"""

from collections.abc import Iterable
from numbers import Integral, Real

from permway.errors import InputError, quoted


def reliability(failure_chances: Iterable[float], k: int) -> float:
    """Return the probability that no *k* neighbouring sleepers are all failed.

    *failure_chances* has each sleeper's chance of being failed, in order along the track. One that
    has already failed has the chance 1.

    The answer is exact, and takes O(nk) steps. It generalises equations 4 to 27 of Zhao et al.
    2007 to any k, and to a different chance for each sleeper.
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

    # at_most[n] is the chance that the row so far has no run of k, and that it ends in at most n
    # failed sleepers. The last entry is therefore the reliability so far.
    at_most = [1.0] * k
    for chance in map(float, chances):
        ends_sound = (1.0 - chance) * at_most[-1]
        may_end_failed = [ends_sound + chance * shorter_run for shorter_run in at_most[:-1]]
        at_most = [ends_sound, *may_end_failed]
    return min(at_most[-1], 1.0)
