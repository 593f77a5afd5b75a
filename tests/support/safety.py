"""A class 4 section from km 10 to 12 under the US pack, and what people report of it."""

from tests.support.live import LINE, POLICY, day, event

MPH = 1.609344
TODAY = 100  # the day of the `clock` fixture, which starts at noon
IN_2062 = 15_500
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
    return day(number)[:10]


def broken(km, when=TODAY + 0.25, subject="S", rail="left"):
    return event("rail.broken", subject, when, rail=rail, chainage_km=km)


def cracked(km, when=TODAY + 0.25, subject="S", **size):
    finding = {"rail": "left", "chainage_km": km} | (size or {"head_percent": 30})
    return event("rail.inspected", subject, when, monitor="car", findings=[finding])


def out_of_level(km, when=TODAY + 0.25, subject="S", size_mm=40, measure="crosslevel", **more):
    defect = {"measure": measure, "size_mm": size_mm, "chainage_km": km} | more
    return event("geometry.measured", subject, when, defects=[defect])


def break_table(km, when=TODAY):
    return f"line,km,rail,state,date\nM,{km},left,broken,{date(when)}\n"


def adoption(railway, packs, when=TODAY):
    scenario = railway.get("/v1/policy")["scenario"]
    scenario["policies"]["p"]["rule_packs"] = packs
    return event("policy.adopted", None, when, scenario=scenario)


def mph_at(railway, km):
    """The lowest speed in force at a chainage, or None."""
    over = [
        each for each in railway.all("/v1/restrictions") if each["from_km"] <= km <= each["to_km"]
    ]
    return min((round(each["speed_kmh"] / MPH) for each in over), default=None)


def open_defects(railway):
    """Each one's kind, section and chainage, along the line."""
    found = [
        (each["kind"], each["section"], each["where"]["from_km"])
        for each in railway.all("/v1/defects")
    ]
    return sorted(found, key=lambda each: each[2])


def open_orders(railway):
    """Each one's kind, section and chainage, along the line."""
    orders = railway.all("/v1/work-orders", status="unfinished")
    return sorted(
        ((each["kind"], each["section"], each["where"]["from_km"]) for each in orders),
        key=lambda o: o[2],
    )


def concerns(railway, **query):
    return " ".join(each["words"] for each in railway.all("/v1/concerns", **query))


def complete(railway, order, status=200, **data):
    return railway.post(f"/v1/work-orders/{order['id']}/complete", data, status)
