"""Tonnage under traffic that grows at a steady rate.

After t years the annual tonnage is annual_mgt * (1 + growth) ** t. An MGT is a million gross
tonnes.
"""

import math


def years_of_traffic(years: float, growth: float) -> float:
    """Return the tonnage carried in the first *years*, as a multiple of the annual tonnage now."""
    if growth == 0.0:
        return years
    continuous_rate = math.log1p(growth)
    return math.expm1(continuous_rate * years) / continuous_rate


def years_to_carry(mgt: float, annual_mgt: float, growth: float) -> float:
    """Return the years until *mgt* has been carried, or infinity if it never will be."""
    if annual_mgt <= 0.0:
        return math.inf
    if growth == 0.0:
        return mgt / annual_mgt
    continuous_rate = math.log1p(growth)
    # By then, the annual tonnage will have grown by this share of what it is now.
    growth_by_then = continuous_rate * mgt / annual_mgt
    if growth_by_then > -1.0:
        return math.log1p(growth_by_then) / continuous_rate
    return math.inf  # falling traffic dies away first
