"""All that the tonnage model says about a section: the three views, and what comes next."""

import math
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats
from permway.tonnage.curves import Curves, intact
from permway.tonnage.ranking import CLASSES, classify, rank
from permway.track.known import COMPONENTS
from permway.track.traffic import years_to_carry


@dataclass(frozen=True)
class Outlook:
    """`basis` is the view that gave `reliability`. `flags` name the figures that are extrapolated or clamped."""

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


def outlook(
    curves: Curves,
    tonnage_mgt: float,
    counted_shares: Floats,
    annual_mgt: float,
    growth: float,
    substructure_chance: float | None = None,
) -> Outlook:
    """`counted_shares` has one share for each of COMPONENTS, NaN where there is no count."""
    tonnage, counted = np.array([float(tonnage_mgt)]), counted_shares[np.newaxis]
    ranking = rank(curves, tonnage, counted, substructure_chance or 0.0)
    reliability, by_substructure = (
        ranking.reliability,
        bool(ranking.reliability < ranking.superstructure),
    )
    maintained = float(curves.maintained(tonnage)[0])
    observed = None if np.isnan(counted).all() else float(intact(counted)[0])
    on_counts = observed is not None and observed < maintained
    shares = dict(zip(COMPONENTS, curves.unclamped_shares(tonnage)[0].tolist(), strict=True))
    weights = np.nan_to_num(counted_shares) if on_counts else np.array(list(shares.values()))
    shares["three_fastenings"] = float(curves.three_fastenings.unclamped(tonnage)[0])

    grade = int(classify(curves, reliability)[0])
    years = math.inf
    if grade + 1 < len(CLASSES):
        to_go = curves.tonnage_at((curves.reliable_from, curves.plan_from)[grade]) - tonnage_mgt
        years = years_to_carry(max(to_go, 0.0), annual_mgt, growth)
    return Outlook(
        reliability=float(reliability[0]),
        risk_class=CLASSES[grade],
        basis="substructure" if by_substructure else "observed" if on_counts else "maintained",
        maintained=maintained,
        unmaintained=float(curves.unmaintained(tonnage)[0]),
        unmaintained_parabola=float(curves.unmaintained_parabola(tonnage)[0]),
        observed=observed,
        substructure_failure_probability=substructure_chance,
        failed_shares={name: min(share, 1.0) for name, share in shares.items()},
        weakest_component="substructure"
        if by_substructure
        else COMPONENTS[int(weights.argmax())]
        if weights.any()
        else None,
        next_class=CLASSES[grade + 1] if grade + 1 < len(CLASSES) else None,
        years_to_next_class=years if math.isfinite(years) else None,
        flags=_flags(curves, tonnage_mgt, maintained, shares),
    )


def _flags(
    curves: Curves,
    tonnage_mgt: float,
    maintained: float,
    shares: dict[str, float],
) -> tuple[str, ...]:
    ranges = {
        "maintained": curves.maintained_range_mgt,
        "unmaintained": curves.unmaintained_range_mgt,
    }
    flags = [
        f"{view}_extrapolated"
        for view, (low, high) in ranges.items()
        if not low <= tonnage_mgt <= high
    ]
    if maintained == 0.0:
        flags.append("maintained_clamped")
    return (*flags, *(f"{name}_clamped" for name, share in shares.items() if share > 1.0))
