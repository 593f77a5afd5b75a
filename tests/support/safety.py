"""A class 4 section from km 10 to 12 under the US rule pack, and what people report of it.

Here a place (*km*) is a chainage on line M. A time (*when*) is a number of days, as in `live`.
"""

from tests.support.live import LINE, POLICY, day, event

KMH_PER_MPH = 1.609344  # in km/h
TODAY = 100  # the day of the `clock` fixture, which starts at noon
THIS_MORNING = TODAY + 0.25
IN_2062 = 15_500  # as when someone mistypes 2026
# What any section of the line has in the register, apart from its name and its place.
TRACK = {
    "line": "M",
    "sleepers_per_km": 1500,
    "sleeper_age_years": 5,
    "track_class": 4,
    "annual_mgt": 10,
}
MAIN_LINE = LINE | {
    "sections": [TRACK | {"section": "S", "from_km": 10.0, "to_km": 12.0, "tonnage_mgt": 100}],
    "policies": {"p": POLICY | {"rule_packs": ["us"]}},
}
NO_PACK = MAIN_LINE | {"policies": {"p": POLICY}}


def date(number):
    """Return a day's date with no time, such as "2020-04-10"."""
    return day(number).partition("T")[0]


def broken(km, when=THIS_MORNING, subject="S", rail="left"):
    """Return the event that reports a broken rail."""
    return event("rail.broken", subject, when, rail=rail, chainage_km=km)


def cracked(km, when=THIS_MORNING, subject="S", **size):
    """Return a rail test that finds one crack. It is 30% of the head, unless *size* is given."""
    finding = {"rail": "left", "chainage_km": km} | (size or {"head_percent": 30})
    return event("rail.inspected", subject, when, monitor="car", findings=[finding])


def out_of_level(km, when=THIS_MORNING, subject="S", size_mm=40, measure="crosslevel", **more):
    """Return a geometry run that finds one defect. By default it meets class 3, but not 4."""
    defect = {"measure": measure, "size_mm": size_mm, "chainage_km": km} | more
    return event("geometry.measured", subject, when, defects=[defect])


def break_table(km, when=TODAY):
    """Return a CSV table that reports a broken rail, with a date and no time."""
    return f"line,km,rail,state,date\nM,{km},left,broken,{date(when)}\n"


def adoption(railway, packs, when=TODAY):
    """Return the event that adopts the railway's current policy with other rule packs."""
    scenario = railway.get("/v1/policy")["scenario"]
    scenario["policies"]["p"]["rule_packs"] = packs
    return event("policy.adopted", None, when, scenario=scenario)


def mph_at(railway, km):
    """Return the lowest speed in force at a chainage, or None if nothing restricts it."""
    speeds_mph = [
        round(restriction["speed_kmh"] / KMH_PER_MPH)
        for restriction in railway.all("/v1/restrictions")
        if restriction["from_km"] <= km <= restriction["to_km"]
    ]
    return min(speeds_mph, default=None)


def open_defects(railway):
    """Return the kind, section and chainage of each open defect, in order along the line."""
    return _along_the_line(railway.all("/v1/defects"))


def open_orders(railway):
    """Return the kind, section and chainage of each unfinished order, in order along the line."""
    return _along_the_line(railway.all("/v1/work-orders", status="unfinished"))


def _along_the_line(items):
    in_order = sorted(items, key=lambda item: item["where"]["from_km"])
    return [(item["kind"], item["section"], item["where"]["from_km"]) for item in in_order]


def concern_words(railway, **query):
    """Return the words of the concerns that match a query, as one string to search."""
    return " ".join(concern["words"] for concern in railway.all("/v1/concerns", **query))


def complete(railway, order, status=200, **data):
    return railway.post(f"/v1/work-orders/{order['id']}/complete", data, status)
