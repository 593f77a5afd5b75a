"""The parts of the three `permway rails` reports."""

from permway.studies.documents import Document, figure
from permway.studies.rails.rail_design import SENSOR_CHANCES, SENSOR_DAYS
from permway_service.reports.charts import lines
from permway_service.reports.study_page import Part

_MEASURES = {
    "cost": "Discounted cost",
    "broken_rails": "Broken rails",
    "rail_repairs": "Repairs",
    "false_alarms": "False alarms",
    "closure_hours": "Hours closed",
}
_RATE = "Breaks a km a year"
_MOST_ROWS = 2_000


def _column(rows: list[Document], key: str) -> list[float]:
    return [row[key] for row in rows]


def _or_none(value: float | None, digits: int = 3) -> str:
    return "none" if value is None else figure(value, digits)


def _change(share: float | None) -> str:
    return "" if share is None else f"{share:+,.0%}" if abs(share) >= 0.1 else f"{share:+.1%}"


def expectation_parts(document: Document) -> list[Part]:
    policies, currency = document["policies"], document["scenario"].get("currency")
    labels = _MEASURES | ({"cost": f"Discounted cost ({currency})"} if currency else {})
    totals = [
        [
            name,
            *(figure(p["metrics"][key]["mean"], 4) for key in labels),
            figure(p["breaks_per_km_year"]),
        ]
        for name, p in policies.items()
    ]
    yearly = {
        f"{_MEASURES[key]} a year": lines(
            {
                n: (range(1, len(p["yearly"][key]) + 1), p["yearly"][key])
                for n, p in policies.items()
            },
            "Year",
            _MEASURES[key],
        )
        for key in ("broken_rails", "rail_repairs")
    }
    states = {
        label: lines(
            {name: (p["states"]["years"], p["states"][key]) for name, p in policies.items()},
            "Year",
            "Share of elements",
        )
        for key, label in (("x1", "With a small crack (X1)"), ("x2", "With a large crack (X2)"))
    }
    return [
        Part(
            "Expected totals",
            "Worked out with no sampling.",
            rows=[["Policy", *labels.values(), _RATE], *totals],
        ),
        Part("Year by year", charts=yearly),
        Part(
            "The state of the rails",
            "Means over each month. The teeth are the tests and their repairs.",
            states,
        ),
    ]


def design_parts(document: Document) -> list[Part]:
    parts = [
        _test_periods(document),
        _sensors(document),
        _against_the_car(document),
        _mixes(document),
    ]
    return [*parts, _sharing(document["sharing"])] if document["sharing"] else parts


def _test_periods(document: Document) -> Part:
    rows, usual = document["test_periods"]["rows"], document["test_periods"]["usual_period_days"]
    days, across = _column(rows, "period_days"), "Days between tests"
    target = ([days[0], days[-1]], [document["target_breaks_per_km_year"]] * 2)
    charts = {
        "Broken rails": lines(
            {"Expected": (days, _column(rows, "breaks_per_km_year")), "Target": target},
            across,
            _RATE,
            log="xy",
        ),
        "Preventive work": lines(
            {"Expected": (days, _column(rows, "repairs_per_km_year"))},
            across,
            "Repairs a km a year",
            log="x",
        ),
    }
    table = [
        [
            figure(row["period_days"]),
            figure(row["breaks_per_km_year"]),
            _change(row["breaks_change"]),
            figure(row["repairs_per_km_year"]),
            _change(row["repairs_change"]),
            figure(row["cost"]),
        ]
        for row in rows
    ]
    header = [across, _RATE, "change", "Repairs a km a year", "change", "Discounted cost"]
    words = f"The {document['test']} on {document['section']}. Changes are from today's {figure(usual)} days."
    return Part("How often to test", words, charts, [header, *table])


def _sensors(document: Document) -> Part:
    sensors = document["sensors"]
    index = {(row["period_days"], row["detect_x2"]): row["index"] for row in sensors["rows"]}
    series = {
        f"finds {chance:.0%}": (SENSOR_DAYS, [index[days, chance] for days in SENSOR_DAYS])
        for chance in SENSOR_CHANCES
    }
    chart = lines(
        series | {"the car": (SENSOR_DAYS[:: len(SENSOR_DAYS) - 1], [1, 1])},
        "Days between passes",
        "Broken-rail index",
        log="xy",
    )
    table = [
        [
            str(days),
            *(_or_none(index[days, chance], 2) for chance in SENSOR_CHANCES),
            "none does" if weakest is None else f"{figure(100 * weakest, 2)}%",
        ]
        for days, weakest in zip(SENSOR_DAYS, _column(sensors["weakest"], "detect_x2"), strict=True)
    ]
    words = (
        f"The index is the breaks with the sensor alone over those with the {document['test']} alone, so under 1 the "
        f"sensor wins. It sees only X2 cracks, which are repaired within {sensors['repair_x2_days']:g} days."
    )
    header = ["Days between passes", *series, "The weakest that matches the car"]
    return Part(
        "Would an onboard sensor do?",
        words,
        {"Broken-rail index": chart},
        [header, *table],
    )


def _against_the_car(document: Document) -> Part:
    rows = document["against_the_car"]["rows"]
    verdicts = [
        "" if row["index"] is None else "the sensor" if row["index"] < 1 else "the car"
        for row in rows
    ]
    table = [
        [figure(r["car_period_days"]), _or_none(r["index"], 2), v]
        for r, v in zip(rows, verdicts, strict=True)
    ]
    header = ["The car's period in days", "Broken-rail index", "Fewer breaks with"]
    return Part(
        "A daily sensor that finds 5%",
        document["against_the_car"]["sentence"],
        rows=[header, *table],
    )


def _mixes(document: Document) -> Part:
    mixes = document["cheapest_mix"]["mixes"]
    names = list(dict.fromkeys(name for mix in mixes for name in mix["period_days"]))
    table = [
        [
            *(_or_none(mix["period_days"].get(name)) for name in names),
            figure(mix["breaks_per_km_year"]),
            figure(mix["cost"]),
        ]
        for mix in mixes[:8]
    ]
    header = [*(f"{name}: days" for name in names), _RATE, "Discounted cost"]
    words = f"The best of {len(mixes):,} mixes on {document['section']}, with those that meet the target first."
    return Part("The cheapest mix", words, rows=[header, *table])


def _sharing(sharing: Document) -> Part:
    rows = sorted(sharing["sections"], key=lambda row: row["period_days"])
    traffic = _column(rows, "annual_mgt")
    series = {
        "Shared out": (traffic, _column(rows, "period_days")),
        "Uniform": (traffic, _column(rows, "uniform_period_days")),
    }
    keys = (
        "length_km",
        "annual_mgt",
        "uniform_period_days",
        "uniform_broken_rails",
        "period_days",
        "broken_rails",
    )
    header = [
        "Section",
        "km",
        "MGT a year",
        "Uniform: days",
        "breaks",
        "Shared out: days",
        "breaks",
    ]
    table = [[row["section"], *(figure(row[key]) for key in keys)] for row in rows[:_MOST_ROWS]]
    chart = lines(series, "MGT a year", "Days between tests", log="y", joined=False)
    words = (
        f"{sharing['sentence']} policy.toml has these periods as a policy, to add to the scenario."
    )
    return Part("Sharing out the tests", words, {"Each section's period": chart}, [header, *table])


def transfer_parts(document: Document) -> list[Part]:
    both, ratios = list(document["lines"].values()), document["ratios"]
    stays = [
        [line["name"], *(figure(months, 4) for months in line["stays_months"].values())]
        for line in both
    ]
    table = [
        ["Months in each state", "Ok", "X1", "X2"],
        *stays,
        ["Ratio", *(f"{r:.3f}" for r in ratios.values())],
    ]
    parts = [
        Part(
            "The new line's stages",
            "Paste this block into its scenario.",
            rows=table,
            code=document["toml"],
        ),
    ]
    if not both[0]["segments"]:
        return parts
    growth = {
        line["name"] + " (new)" * (line is both[1]): lines(
            {flaw: (c["months"], c["size_mm"]) for flaw, c in line["growth"].items()},
            "Months",
            "Crack (mm)",
            log="y",
        )
        for line in both
    }
    flaws = [
        [
            f"{line['name']}, {segment['segment']}: {flaw['flaw']}",
            *map(figure, flaw["stress_range_mpa"] + flaw["stays_months"]),
        ]
        for line in both
        for segment in line["segments"]
        for flaw in segment["flaws"]
    ]
    crowds = [
        [
            document["lines"][row["line"]]["name"],
            f"{row['peak_passengers_m2']:g}",
            f"{row['slack_passengers_m2']:g}",
            _change(row["scale_change"]),
        ]
        for row in document["passenger_sensitivity"]
    ]
    most = max(abs(row["scale_change"]) for row in document["passenger_sensitivity"])
    header = ["Flaw", "Peak load: MPa", "Slack load: MPa", "Months in Ok", "in X1", "in X2"]
    return [
        *parts,
        Part(
            "Crack growth",
            "Each flaw on the longest tangent and the longest curve.",
            growth,
            [header, *flaws[:_MOST_ROWS]],
        ),
        Part(
            "If the trains are fuller or emptier",
            "A passenger a square metre either way at the peak, and half of one otherwise, "
            f"moves the scales by at most {most:.1%}.",
            rows=[
                ["Line", "Peak passengers a m\u00b2", "Slack", "Change in the new scales"],
                *crowds,
            ],
        ),
    ]
