"""The chance that a broken rail derails a train.

A break has a fixed chance of doing so at once. If it does not, each MGT that passes over it before
it is mended adds to the hazard.
"""

from typing import TypeVar

from permway.arrays import Floats
from permway.compiled import kernel_helper

Amount = TypeVar("Amount", float, Floats)


@kernel_helper
def expected_derailments(breaks: Amount, per_break: float, while_unseen: Amount) -> Amount:
    """Return the derailments to expect from some breaks.

    Args:
        breaks: How many breaks there are.
        per_break: The chance that one derails a train at once.
        while_unseen: The sum of their chances of doing so later, if they did not at once.
    """
    return breaks * per_break + (1.0 - per_break) * while_unseen


def derailment_chance_bound(per_break: float, per_mgt: float, unseen_mgt: float) -> float:
    """Return an upper bound on the chance that one break derails a train.

    *per_break* is the chance that it does so at once. *per_mgt* is the hazard for each of the
    *unseen_mgt* that then pass over it before it is found.
    """
    return min(per_break + per_mgt * unseen_mgt, 1.0)
