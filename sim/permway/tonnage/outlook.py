"""All that the tonnage model says of one section: its reliability, its class, and what is next.

Reliability is a figure from 0 to 1, where 1 is best. It has three estimates, called views:
maintained, unmaintained and observed. The class is `reliable`, `plan` or `urgent`.
"""

import math
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats
from permway.tonnage.curves import Curves, reliability_from_shares
from permway.tonnage.ranking import CLASSES, classify, rank
from permway.track.known import COMPONENTS
from permway.track.traffic import years_to_carry


@dataclass(frozen=True)
class Outlook:
    """One section's reliability, and the figures behind it.

    Attributes:
        reliability: The figure that the section is ranked on.
        risk_class: One of CLASSES.
        basis: Where `reliability` came from: "maintained", "observed" or "substructure".
        maintained: The reliability at this tonnage under regular maintenance.
        unmaintained: The reliability at this tonnage with nothing mended.
        unmaintained_parabola: The paper's approximation to that.
        observed: The reliability from counted defects, if any were counted.
        substructure_failure_probability: From a study of the substructure, if there is one.
        failed_shares: Each component's share failed at this tonnage with nothing mended.
        weakest_component: The one with the greatest share failed, or None if nothing has failed.
            It is "substructure" if `basis` is.
        next_class: The class that it falls into next, or None if it is in the worst.
        years_to_next_class: When the maintained view gets there, or None if it never does.
        flags: Warnings of figures that are extrapolated or clamped, such as "rails_clamped".
    """

    reliability: float
    risk_class: str
    basis: str
    maintained: float
    unmaintained: float
    unmaintained_parabola: float
    observed: float | None
    substructure_failure_probability: float | None
    failed_shares: dict[str, float]
    weakest_component: str | None
    next_class: str | None
    years_to_next_class: float | None
    flags: tuple[str, ...]


def section_outlook(
    curves: Curves,
    tonnage_mgt: float,
    counted_shares: Floats,
    annual_mgt: float,
    growth: float,
    substructure_chance: float | None = None,
) -> Outlook:
    """Return what the tonnage model says of one section.

    *counted_shares* has the share found failed for each of COMPONENTS, or NaN where none were
    counted. *growth* is the yearly rate at which the traffic grows. *substructure_chance* is the
    chance that the substructure fails, or None if it has not been studied.
    """
    # The curves work on whole networks, so this section is made a network of one.
    tonnages_mgt = np.array([float(tonnage_mgt)])
    counted_rows = counted_shares[np.newaxis]
    ranking = rank(curves, tonnages_mgt, counted_rows, substructure_chance or 0.0)
    maintained = float(curves.maintained(tonnages_mgt)[0])
    observed = (
        None if np.isnan(counted_shares).all() else float(reliability_from_shares(counted_rows)[0])
    )
    unmaintained_shares = curves.unclamped_shares(tonnages_mgt)[0]

    weakest_component: str | None
    if ranking.reliability[0] < ranking.superstructure[0]:
        basis = weakest_component = "substructure"
    elif observed is not None and observed < maintained:
        basis = "observed"
        weakest_component = _most_failed_component(np.nan_to_num(counted_shares))
    else:
        basis = "maintained"
        weakest_component = _most_failed_component(unmaintained_shares)

    shares = dict(zip(COMPONENTS, unmaintained_shares.tolist(), strict=True))
    shares["three_fastenings"] = float(curves.three_fastenings.unclamped(tonnages_mgt)[0])

    class_index = int(classify(curves, ranking.reliability)[0])
    next_class = None
    years_to_next_class = math.inf
    if class_index + 1 < len(CLASSES):
        next_class = CLASSES[class_index + 1]
        threshold = (curves.reliable_from, curves.plan_from)[class_index]
        mgt_to_go = max(curves.tonnage_at(threshold) - tonnage_mgt, 0.0)
        years_to_next_class = years_to_carry(mgt_to_go, annual_mgt, growth)

    return Outlook(
        reliability=float(ranking.reliability[0]),
        risk_class=CLASSES[class_index],
        basis=basis,
        maintained=maintained,
        unmaintained=float(curves.unmaintained(tonnages_mgt)[0]),
        unmaintained_parabola=float(curves.unmaintained_parabola(tonnages_mgt)[0]),
        observed=observed,
        substructure_failure_probability=substructure_chance,
        failed_shares={name: min(share, 1.0) for name, share in shares.items()},
        weakest_component=weakest_component,
        next_class=next_class,
        years_to_next_class=years_to_next_class if math.isfinite(years_to_next_class) else None,
        flags=_flags(curves, tonnage_mgt, maintained, shares),
    )


def _most_failed_component(failed_shares: Floats) -> str | None:
    return COMPONENTS[int(failed_shares.argmax())] if failed_shares.any() else None


def _flags(
    curves: Curves,
    tonnage_mgt: float,
    maintained: float,
    unclamped_shares: dict[str, float],
) -> tuple[str, ...]:
    """Return a flag for each view that is outside its fitted range, and each clamped figure."""
    fitted_ranges_mgt = {
        "maintained": curves.maintained_range_mgt,
        "unmaintained": curves.unmaintained_range_mgt,
    }
    flags = []
    for view, (low_mgt, high_mgt) in fitted_ranges_mgt.items():
        if not low_mgt <= tonnage_mgt <= high_mgt:
            flags.append(f"{view}_extrapolated")
    if maintained == 0.0:
        flags.append("maintained_clamped")
    for component, share in unclamped_shares.items():
        if share > 1.0:
            flags.append(f"{component}_clamped")
    return tuple(flags)
