"""Traffic that grows at a steady rate: the annual tonnage at t years is annual_mgt * (1 + growth) ** t."""

import math


def years_of_traffic(years: float, growth: float) -> float:
    """The tonnage carried in the first `years`, in multiples of the starting annual tonnage."""
    if growth == 0.0:
        return years
    rate = math.log1p(growth)
    return math.expm1(rate * years) / rate


def years_to_carry(mgt: float, annual_mgt: float, growth: float) -> float:
    """How long until `mgt` has passed; infinity if it never does."""
    if annual_mgt <= 0.0:
        return math.inf
    if growth == 0.0:
        return mgt / annual_mgt
    rate = math.log1p(growth)
    reach = rate * mgt / annual_mgt
    return math.log1p(reach) / rate if reach > -1.0 else math.inf
