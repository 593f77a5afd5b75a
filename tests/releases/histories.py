"""What is sent to the service to make the recorded databases. All of it is made up."""

import itertools
import tomllib
from datetime import date, timedelta

from tests.releases.running import TODAY

# What the register has for every section that is added, apart from its place.
REGISTER_FIGURES = {
    "sleepers_per_km": 1500,
    "sleeper_age_years": 6,
    "rail_age_years": 4,
    "tonnage_mgt": 100,
    "annual_mgt": 12,
    "track_class": 4,
}
_SURVEYED = dict.fromkeys(range(1, 57), "sound") | dict.fromkeys((7, 8, 30), "failed")
_SURVEY_ROWS = [f"South,{sleeper},{state},8,2024-04-02\n" for sleeper, state in _SURVEYED.items()]
# The tables that the ordinary history uploads, in order, by file name.
TABLES = {
    "register.csv": (
        "section,line,from_km,to_km,sleepers_per_km,sleeper_age_years,rail_age_years,"
        "tonnage_mgt,annual_mgt,track_class\n"
        "South,M,10.2,10.6,1500,8,3,200,15,4\n"
    ),
    "survey.csv": "section,sleeper,state,age_years,date\n" + "".join(_SURVEY_ROWS),
    "rails.csv": (
        "line,chainage_km,rail,state,head_percent,monitor,date\n"
        "M,10.31,left,x2,30,car,2024-05-06\n"
        "M,10.52,right,x1,10,car,2024-05-06\n"
    ),
    "geometry.csv": (
        "line,chainage_km,measure,size (mm),date\n"
        "M,10.25,profile,60,2024-06-03\n"
        "M,10.45,crosslevel,12,2024-06-03\n"  # within its limit
    ),
    "tonnage.csv": "section,month,mgt\nSouth,2024-07,1.25\nSouth,2024-08,1.5\n",
}
TOML_HEADERS = {"Content-Type": "application/toml"}
_event_numbers = itertools.count(1)


def event(kind, section, time, /, **data):
    """Return a CloudEvent with a new id. A *time* that is only a date means 09:00 UTC."""
    envelope = {
        "specversion": "1.0",
        "id": f"event-{next(_event_numbers)}",
        "source": "recorder",
        "type": f"permway.{kind}",
        "time": time if "T" in time else f"{time}T09:00:00Z",
        "data": data,
    }
    if section:
        envelope["subject"] = section
    return envelope


def crack(section, time, chainage_km, state="x1", **more):
    finding = {"rail": "left", "chainage_km": chainage_km, "state": state} | more
    return event("rail.inspected", section, time, monitor="car", findings=[finding])


def broken_rail(section, time, chainage_km):
    return event("rail.broken", section, time, rail="left", chainage_km=chainage_km)


def crosslevel_defect(section, time, chainage_km, size_mm):
    defect = {"measure": "crosslevel", "size_mm": size_mm, "chainage_km": chainage_km}
    return event("geometry.measured", section, time, defects=[defect])


def order_for(api, sent):
    """Send an event that leads to exactly one work order, and return that order."""
    (order,) = api.send(sent)["work_orders"]
    return order


def add_token(api, name, role):
    """Create a token, and return its secret."""
    return api.ask("POST /v1/tokens", json={"name": name, "role": role}, status=201)["token"]


def ordinary_history(api, folder):
    """Use the service for a year, with nothing ambiguous. Return the tokens made, by name."""
    roles = {"patrol": "reporter", "office": "planner", "leaver": "reader"}
    tokens = {name: add_token(api, name, role) for name, role in roles.items()}
    api.ask("DELETE /v1/tokens/{}", "leaver", status=204)
    patrol = api.with_token(tokens["patrol"])
    office = api.with_token(tokens["office"])
    _maintain_sleepers(patrol, office)
    _maintain_rails_and_geometry(patrol, office)
    _record_weekly_tonnage(patrol)
    _send_late_and_amended_reports(patrol)
    _upload_tables(office)
    _run_a_study(office, folder)
    return tokens


def _maintain_sleepers(patrol, office):
    failed = [3, 11, 12, 13, 40, 41, 90]
    walk = event("sleepers.inspected", "North", "2024-02-05", failed=failed)
    immediate, deferred = patrol.send(walk)["work_orders"]
    patrol.act(immediate, "complete", time="2024-02-06T09:00:00Z")
    plan = {"scheduled_for": "2024-12-02T08:00:00Z", "crew": "Gang 2"}
    office.act(deferred, "schedule", time="2024-02-07T09:00:00Z", **plan)
    only_the_first = deferred["sleepers"][:1]
    patrol.act(deferred, "complete", time="2024-02-08T09:00:00Z", sleepers=only_the_first)

    office.send(
        event("section.registered", "Siding", "2024-01-02", length_km=0.1, **REGISTER_FIGURES),
    )
    office.send(event("section.changed", "Siding", "2024-01-20", annual_mgt=2))
    lone = order_for(patrol, event("sleepers.inspected", "Siding", "2024-03-04", failed=[20]))
    office.act(lone, "cancel", time="2024-03-05T09:00:00Z", reason="Left for the relaying")
    patrol.send(event("defects.counted", "Siding", "2024-03-06", failed_fastenings=4))


def _maintain_rails_and_geometry(patrol, office):
    mended = order_for(patrol, broken_rail("North", "2024-03-11", 10.05))
    patrol.act(mended, "complete", time="2024-03-11T15:00:00Z", note="New closure rail")
    planned = order_for(patrol, crack("North", "2024-04-08", 10.12, "x2", head_percent=30))
    plan = {"scheduled_for": "2024-04-12T08:00:00Z", "crew": "Welders"}
    office.act(planned, "schedule", time="2024-04-09T09:00:00Z", **plan)
    tamped = order_for(patrol, crosslevel_defect("North", "2024-05-13", 10.03, 40))
    patrol.act(tamped, "complete", time="2024-05-14T09:00:00Z")
    order_for(patrol, crosslevel_defect("North", "2024-05-20", 10.15, 36))


def _record_weekly_tonnage(patrol):
    """Give North enough events to have a snapshot."""
    mondays = [date(2024, 6, 3) + timedelta(weeks=week) for week in range(46)]
    batch = [event("tonnage.recorded", "North", str(day), added_mgt=0.25) for day in mondays]
    patrol.send(batch, status=200)


def _send_late_and_amended_reports(patrol):
    order_for(patrol, crack("North", "2025-04-01", 10.18))  # late: three tonnages are newer

    mistyped = crosslevel_defect("North", "2025-04-28", 10.08, 35)
    patrol.send(mistyped)
    data = crosslevel_defect("North", "2025-04-28", 10.08, 47)["data"]
    patrol.send(event("event.corrected", "North", "2025-04-29", id=mistyped["id"], data=data))

    mistaken = crack("North", "2025-05-05", 10.01)
    patrol.send(mistaken)
    reason = "It was on another line"
    patrol.send(event("event.withdrawn", "North", "2025-05-06", id=mistaken["id"], reason=reason))


def _upload_tables(office):
    for name, table in TABLES.items():
        office.upload(table, name=name, time="2024-01-02T00:00:00Z")


def _run_a_study(office, folder):
    text = (folder / "study.toml").read_text(encoding="utf-8")
    for version in (text.replace("seed = 7", "seed = 6"), text):
        request = {"content": version, "headers": TOML_HEADERS}
        office.ask("PUT /v1/scenarios/{}", "study", status=201, **request)
    schedule = {
        "name": "nightly",
        "scenario": "study",
        "cron": "30 2 * * *",
        "timezone": "Europe/Stockholm",
        "start_from": "live",
        "limits": {"broken_rails": 0.001},
    }
    office.ask("POST /v1/schedules", json=schedule, status=201)
    office.ask("POST /v1/schedules/{}/run", "nightly", status=202)
    office.ask("POST /v1/schedules/{}/pause", "nightly")


def faulty_history(api, folder):
    """Do what made the first release lose or misplace safety orders, each on its own section.

    Every section begins as class 4 track from km 10 to 12, on a line of the same name.
    """
    cases = {
        "sound": _break_mended,
        "case-1": _break_dated_the_day_of_a_repair,
        "case-2": _late_break_before_nothing_found,
        "case-3": _repair_stamped_in_the_future,
        "case-5": _section_split,
        "case-6": _section_rechained,
        "case-8": _short_list_of_failed_sleepers,
        "case-12": _renewal_that_nobody_ordered,
        "case-13": _break_order_cancelled,
        "case-14": _geometry_defect,
    }
    for section, play_case in cases.items():
        _register(api, section, line=section, from_km=10.0, to_km=12.0)
        play_case(api, section)
    _correct_under_another_policy(api, "case-14", folder)


def _register(api, section, time="2025-01-01", **place):
    api.send(event("section.registered", section, time, **place, **REGISTER_FIGURES))


def _upload_break(api, line, chainage_km):
    """Upload a table that reports a break with today's date and no time."""
    table = f"line,chainage_km,rail,state,date\n{line},{chainage_km},left,broken,{TODAY}\n"
    api.upload(table, name=f"{line}.csv")


def _break_mended(api, section):
    """This is the one case in which nothing went wrong."""
    order = order_for(api, broken_rail(section, "2025-05-01", 10.5))
    api.act(order, "complete", time="2025-05-01T15:00:00Z")


def _break_dated_the_day_of_a_repair(api, section):
    api.act(order_for(api, crack(section, "2025-05-26", 10.5)), "complete")
    _upload_break(api, section, 10.5)


def _late_break_before_nothing_found(api, section):
    api.act(order_for(api, crack(section, "2025-05-26", 10.5)), "complete", nothing_found=True)
    api.send(broken_rail(section, "2025-05-31", 10.5))


def _repair_stamped_in_the_future(api, section):
    order = order_for(api, crack(section, "2025-05-26", 10.5))
    api.send(event("tonnage.recorded", section, "2062-05-27", added_mgt=1))
    api.act(order, "complete")
    api.send(broken_rail(section, f"{TODAY}T12:00:00Z", 10.5))


def _section_split(api, section):
    api.send(broken_rail(section, "2025-05-26T09:00:00Z", 10.5))
    api.send(broken_rail(section, "2025-05-26T10:00:00Z", 11.5))
    api.send(event("section.changed", section, "2025-05-27", from_km=11.0, to_km=12.0))
    _register(api, f"{section}-west", "2025-05-27", line=section, from_km=10.0, to_km=11.0)
    api.send(broken_rail(section, "2025-05-28", 11.49))


def _section_rechained(api, section):
    api.send(event("section.changed", section, TODAY, from_km=10.4, to_km=12.4))
    _upload_break(api, section, 11.0)


def _short_list_of_failed_sleepers(api, section):
    api.send(event("sleepers.inspected", section, "2025-05-26", failed=list(range(100, 120))))
    table = f"section,sleeper,date\n{section},3000,2025-05-28\n"
    api.upload(table, name=f"{section}.csv", failed_only=True)


def _renewal_that_nobody_ordered(api, section):
    api.send(broken_rail(section, "2025-05-26", 10.5))
    patrol = api.with_token(add_token(api, "patrol", "reporter"))
    patrol.send(event("work.completed", section, "2025-05-27", kind="renew-section"))


def _break_order_cancelled(api, section):
    order = order_for(api, broken_rail(section, "2025-05-26", 10.5))
    api.act(order, "cancel", time="2025-05-27T09:00:00Z", reason="no materials")


def _geometry_defect(api, section):
    order_for(api, crosslevel_defect(section, "2025-05-26", 10.5, 60))


def _correct_under_another_policy(api, section, folder):
    """Drop the rule pack, and then correct the time of a report that the pack had judged."""
    scenario = tomllib.loads((folder / "live.toml").read_text(encoding="utf-8"))
    del scenario["sections"], scenario["start"]
    policy = scenario["policies"]["us"]
    del policy["rule_packs"]
    scenario["policies"] = {"no-pack": policy}
    api.send(event("policy.adopted", None, f"{TODAY}T10:00:00Z", scenario=scenario))
    (measured,) = api.items("/v1/events", section=section, type="permway.geometry.measured")
    change = {"id": measured["id"], "time": "2025-05-26T10:00:00Z"}
    api.send(event("event.corrected", section, f"{TODAY}T11:00:00Z", **change))
