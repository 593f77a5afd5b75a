"""The parts of the report of `permway rails design`, which says how to test rails for cracks.

"The car" is the test vehicle that the policy sends from time to time. A sensor is carried on
ordinary trains, so it passes more often but finds less. A sensor's broken-rail index is the breaks
with it alone, divided by those with the car alone. A *mix* is a choice of monitors and their
periods. *Sharing* divides a year's testing among the sections so as to have the fewest breaks.
"""

from collections.abc import Sequence

from permway.studies.documents import Document, format_number
from permway.studies.rails.rail_design import SENSOR_CHANCES, SENSOR_DAYS
from permway_service.reports.charts import Series, line_chart
from permway_service.reports.study_page import MAX_TABLE_ROWS, Part, format_change

SENSORS_PART_INDEX = 1  # its place in `design_parts`
_MAX_MIXES_SHOWN = 8

_BREAKS_LABEL = "Breaks a km a year"
_REPAIRS_LABEL = "Repairs a km a year"
_PERIOD_LABEL = "Days between tests"
_INDEX_LABEL = "Broken-rail index"
_SHARING_COLUMNS = {
    "length_km": "km",
    "annual_mgt": "MGT a year",
    "uniform_period_days": "Uniform: days",
    "uniform_broken_rails": "breaks",
    "period_days": "Shared out: days",
    "broken_rails": "breaks",
}


def design_parts(document: Document) -> list[Part]:
    parts = [
        _test_periods_part(document),
        _sensors_part(document),
        _sensor_against_car_part(document),
        _cheapest_mix_part(document),
    ]
    if document["sharing"]:
        parts.append(_sharing_part(document["sharing"]))
    return parts


def _test_periods_part(document: Document) -> Part:
    outcomes = document["test_periods"]["rows"]
    periods_days = _column(outcomes, "period_days")
    target_rate = document["target_breaks_per_km_year"]
    breaks = {
        "Expected": Series(periods_days, _column(outcomes, "breaks_per_km_year")),
        "Target": _level_line(periods_days, target_rate),
    }
    repairs = {"Expected": Series(periods_days, _column(outcomes, "repairs_per_km_year"))}
    breaks_chart = line_chart(breaks, x_title=_PERIOD_LABEL, y_title=_BREAKS_LABEL, log_axes="xy")
    repairs_chart = line_chart(repairs, x_title=_PERIOD_LABEL, y_title=_REPAIRS_LABEL, log_axes="x")

    rows = [
        [
            format_number(outcome["period_days"]),
            format_number(outcome["breaks_per_km_year"]),
            format_change(outcome["breaks_change"]),
            format_number(outcome["repairs_per_km_year"]),
            format_change(outcome["repairs_change"]),
            format_number(outcome["cost"]),
        ]
        for outcome in outcomes
    ]
    usual_period_days = document["test_periods"]["usual_period_days"]
    return Part(
        "How often to test",
        text=(
            f"The {document['test']} on {document['section']}. "
            f"Changes are from today's {format_number(usual_period_days)} days."
        ),
        charts={"Broken rails": breaks_chart, "Preventive work": repairs_chart},
        header=[
            _PERIOD_LABEL,
            _BREAKS_LABEL,
            "change",
            _REPAIRS_LABEL,
            "change",
            "Discounted cost",
        ],
        rows=rows,
    )


def _sensors_part(document: Document) -> Part:
    sensors = document["sensors"]
    index_by_sensor = {
        (sensor["period_days"], sensor["detect_x2"]): sensor["index"] for sensor in sensors["rows"]
    }
    sensor_series = {}
    for chance in SENSOR_CHANCES:
        indices = [index_by_sensor[days, chance] for days in SENSOR_DAYS]
        sensor_series[f"finds {chance:.0%}"] = Series(SENSOR_DAYS, indices)
    chart = line_chart(
        sensor_series | {"the car": _level_line(SENSOR_DAYS, 1)},
        x_title="Days between passes",
        y_title=_INDEX_LABEL,
        log_axes="xy",
    )

    rows = []
    for days, weakest in zip(SENSOR_DAYS, sensors["weakest"], strict=True):
        cells = [_format_or_none(index_by_sensor[days, chance], 2) for chance in SENSOR_CHANCES]
        rows.append([str(days), *cells, _format_weakest_chance(weakest["detect_x2"])])
    return Part(
        "Would an onboard sensor do?",
        text=(
            "The index is the breaks with the sensor alone over those with the "
            f"{document['test']} alone, so under 1 the sensor wins. It sees only X2 cracks, "
            f"which are repaired within {sensors['repair_x2_days']:g} days."
        ),
        charts={_INDEX_LABEL: chart},
        header=["Days between passes", *sensor_series, "The weakest that matches the car"],
        rows=rows,
    )


def _format_weakest_chance(chance: float | None) -> str:
    """Return the least chance of finding a crack at which a sensor does as well as the car."""
    return "none does" if chance is None else f"{format_number(100 * chance, 2)}%"


def _sensor_against_car_part(document: Document) -> Part:
    comparison = document["against_the_car"]
    rows = []
    for outcome in comparison["rows"]:
        index = outcome["index"]
        rows.append(
            [format_number(outcome["car_period_days"]), _format_or_none(index, 2), _winner(index)],
        )
    return Part(
        "A daily sensor that finds 5%",
        text=comparison["sentence"],
        header=["The car's period in days", _INDEX_LABEL, "Fewer breaks with"],
        rows=rows,
    )


def _winner(broken_rail_index: float | None) -> str:
    if broken_rail_index is None:
        return ""
    return "the sensor" if broken_rail_index < 1 else "the car"


def _cheapest_mix_part(document: Document) -> Part:
    mixes = document["cheapest_mix"]["mixes"]
    monitor_names = dict.fromkeys(name for mix in mixes for name in mix["period_days"])
    rows = []
    for mix in mixes[:_MAX_MIXES_SHOWN]:
        periods = [_format_or_none(mix["period_days"].get(name)) for name in monitor_names]
        rows.append(
            [*periods, format_number(mix["breaks_per_km_year"]), format_number(mix["cost"])],
        )

    period_labels = [f"{name}: days" for name in monitor_names]
    return Part(
        "The cheapest mix",
        text=(
            f"The best of {len(mixes):,} mixes on {document['section']}, "
            "with those that meet the target first."
        ),
        header=[*period_labels, _BREAKS_LABEL, "Discounted cost"],
        rows=rows,
    )


def _sharing_part(sharing: Document) -> Part:
    sections = sorted(sharing["sections"], key=lambda section: section["period_days"])
    annual_mgt = _column(sections, "annual_mgt")
    periods = {
        "Shared out": Series(annual_mgt, _column(sections, "period_days")),
        "Uniform": Series(annual_mgt, _column(sections, "uniform_period_days")),
    }
    chart = line_chart(
        periods,
        x_title="MGT a year",
        y_title=_PERIOD_LABEL,
        log_axes="y",
        joined=False,
    )

    rows = []
    for section in sections[:MAX_TABLE_ROWS]:
        cells = [format_number(section[key]) for key in _SHARING_COLUMNS]
        rows.append([section["section"], *cells])
    return Part(
        "Sharing out the tests",
        text=(
            f"{sharing['sentence']} "
            "policy.toml has these periods as a policy, to add to the scenario."
        ),
        charts={"Each section's period": chart},
        header=["Section", *_SHARING_COLUMNS.values()],
        rows=rows,
    )


def _column(records: list[Document], key: str) -> list[float]:
    return [record[key] for record in records]


def _level_line(x_values: Sequence[float], level: float) -> Series:
    """Return a horizontal line from the first of the x values to the last."""
    return Series(x=[x_values[0], x_values[-1]], y=[level, level])


def _format_or_none(value: float | None, digits: int = 3) -> str:
    return "none" if value is None else format_number(value, digits)
