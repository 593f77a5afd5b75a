"""The six rules, as checks of what the service lists against the model in `safety_model`.

docs/defects.md states the rules in full. In short:

1. A reported defect stays open until someone answers for that very defect.
2. Where the record is ambiguous, the safer reading holds, and a person is asked to confirm.
3. A restriction lasts as long as its defect, unless a planner lifts it. It tightens by itself.
4. A defect keeps its place on the ground, whatever happens to sections and chainage.
5. What is dated ahead of the clock changes nothing in the present.
6. Whatever was not judged, or could not be placed, is shown to a person.
"""

from typing import NamedTuple

import pytest

from permway.live.clock import parse_timestamp
from tests.support.live import SECONDS_PER_DAY, day
from tests.support.safety import KMH_PER_MPH
from tests.support.safety_model import BREAK, NO_LIMIT, lawful_mph

PLACE_TOLERANCE_KM = 0.001
SPEED_TOLERANCE_KMH = 0.1  # The service rounds its speeds.
LONGEST_PERIOD_DAYS = 183  # The policy inspects the sleepers and tests the rails twice a year.
# What the service calls the defects of each asset. One of geometry is named after its measure.
DEFECT_KINDS = {
    "rail": ("crack", "break"),
    "sleepers": ("failed sleepers",),
    "crosslevel": ("crosslevel",),
    "dip": ("dip",),
}


class Listing(NamedTuple):
    """All that the service has open at one moment. Its unfinished `orders` are by id."""

    defects: list[dict]
    restrictions: list[dict]
    concerns: list[dict]
    orders: dict[str, dict]


def read_listing(railway):
    return Listing(
        defects=railway.all("/v1/defects"),
        restrictions=railway.all("/v1/restrictions"),
        concerns=railway.all("/v1/concerns"),
        orders={
            order["id"]: order for order in railway.all("/v1/work-orders", status="unfinished")
        },
    )


def defects_at(line, flaw, defects):
    """Return those of the service's *defects* that are of a flaw's kind and at its place."""
    chainage_km = line.chainage_km(flaw.middle_m)

    def covers(where):
        start_km = where["from_km"] - PLACE_TOLERANCE_KM
        return start_km <= chainage_km <= where["to_km"] + PLACE_TOLERANCE_KM

    kinds = DEFECT_KINDS[flaw.asset]
    return [defect for defect in defects if defect["kind"] in kinds and covers(defect["where"])]


def check_flaw(line, flaw, listing, now):
    """Check that a flaw is open and protected while it has reports, and closed once answered."""
    defects = defects_at(line, flaw, listing.defects)
    if flaw.reports:
        assert defects, f"rules 1 and 4: {flaw} is not open at km {line.chainage_km(flaw.at_m)}"
        _check_description(line, flaw, defects[0])
        _check_order(line, flaw, defects[0], listing)
        _check_restriction(line, flaw, listing.restrictions, now)
    elif not flaw.in_doubt:
        assert not defects, f"{flaw} was answered, and is still open"


def _check_description(line, flaw, defect):
    stretch = line.stretch_at(flaw.at_m)
    if stretch:
        assert defect["section"] == stretch.name, f"rule 4: {flaw} has not followed its ground"
    elif defect["needs_work"]:
        assert not defect["on_section"], f"rule 6: {flaw} is not shown as on no section"

    if flaw.asset == "dip":
        assert not defect["judged"], f"rule 6: {flaw} is not shown as not judged"
    elif flaw.asset != "sleepers":
        is_large_enough = _listed_size(defect) >= flaw.size
        assert is_large_enough, f"rule 2: {flaw} is taken as milder than it was reported"


def _listed_size(defect):
    if defect["kind"] == "break":
        return BREAK
    return defect.get("size_mm") or defect["head_percent"]


def _check_order(line, flaw, defect, listing):
    if defect["work_order"]:
        ordered_km = listing.orders[defect["work_order"]]["where"]["from_km"]
        true_km = pytest.approx(line.chainage_km(flaw.at_m), abs=PLACE_TOLERANCE_KM)
        assert ordered_km == true_km, f"rule 4: {flaw} is ordered elsewhere"
    elif flaw.asset == "rail":
        asked_about = {(concern["kind"], concern["defect"]) for concern in listing.concerns}
        is_shown = ("no-order", defect["id"]) in asked_about
        assert is_shown, f"rule 6: nobody is told that {flaw} has no order"


def _check_restriction(line, flaw, restrictions, now):
    """Tighten the limits in the model to what the law now demands, and check the speed in force."""
    stretch = line.stretch_at(flaw.at_m)
    if stretch:
        for report in flaw.reports:
            todays_mph = lawful_mph(flaw, report, stretch.track_class, line.has_pack, now)
            report.most_mph = min(report.most_mph, todays_mph)

    most_mph = min(report.most_mph for report in flaw.reports)
    if flaw.eased_mph:
        most_mph = max(most_mph, flaw.eased_mph)
    if most_mph < flaw.lifted_mph:
        speed_kmh = _speed_kmh_at(line.chainage_km(flaw.middle_m), restrictions)
        most_kmh = most_mph * KMH_PER_MPH + SPEED_TOLERANCE_KMH
        assert speed_kmh <= most_kmh, f"rule 3: {flaw} runs at {speed_kmh} km/h"


def check_imposed_limits(line, restrictions):
    for limit in line.imposed_limits:
        speed_kmh = _speed_kmh_at(line.chainage_km(limit.at_m), restrictions)
        assert speed_kmh <= limit.speed_kmh, "rule 3: a planner's restriction has gone"


def _speed_kmh_at(chainage_km, restrictions):
    speeds_kmh = [
        restriction["speed_kmh"]
        for restriction in restrictions
        if restriction["from_km"] <= chainage_km <= restriction["to_km"]
    ]
    return min(speeds_kmh, default=NO_LIMIT)


def check_the_present(sections, listing, now):
    """Check that nothing dated ahead of the day *now* has moved anything into the future."""
    now_seconds = parse_timestamp(day(now))
    latest_due = now_seconds + LONGEST_PERIOD_DAYS * SECONDS_PER_DAY
    for section in sections:
        assert parse_timestamp(section["inspection_due"]) <= latest_due, (
            "rule 5: an inspection is put off"
        )
        assert parse_timestamp(section["rail_test_due"]) <= latest_due, (
            "rule 5: a rail test is put off"
        )
    for defect in listing.defects:
        assert parse_timestamp(defect["last_seen"]) <= now_seconds, (
            "rule 5: a defect is in the future"
        )
    for order in listing.orders.values():
        if not order.get("ahead"):
            assert parse_timestamp(order["issued"]) <= now_seconds, (
                "rule 5: an order is in the future"
            )
