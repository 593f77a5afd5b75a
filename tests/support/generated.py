"""Records generated from known parameters, as CSV text. They share no code with Permway.

`python -m tests.support.generated` writes the bundled sample workbook from them.

Times are in years after START. Changing the order of the random draws changes every record.
"""

import csv
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import xlsxwriter

# The true parameters, each as (shape, scale).
LIFE = (2.6, 24.0)  # of a sleeper, in years
STAGES = {"ok": (1.76, 74.61), "x1": (2.19, 29.91), "x2": (1.37, 33.55)}  # of a rail, in months
RAIL_CURVE = (2.5, 1500.0)  # of the share of rail that has failed, in MGT

START = date(2008, 5, 1)

_RAIL_STATES = (*STAGES, "broken")
_BROKEN = _RAIL_STATES.index("broken")


def text(header, rows):
    """Return CSV text. No cell may hold a comma."""
    lines = [",".join(map(str, row)) for row in rows]
    return "\n".join([header, *lines]) + "\n"


def _date_at(years):
    return START + timedelta(days=round(years * 365.25))


def _draw_lives(rng, count):
    shape, scale_years = LIFE
    return scale_years * rng.weibull(shape, count)


def lifetimes(rng, items=400, look_years=None):
    """Return the lifetimes of items that are each watched for ten years.

    An item comes under watch at a random age, if it lives that long. With *look_years* it is
    looked at only that often, so its failure is known only to lie between two looks.
    """
    life = _draw_lives(rng, items)
    entry = rng.uniform(0, 20, items)
    lives_to_entry = life > entry
    life = life[lives_to_entry]
    entry = entry[lives_to_entry]

    end_of_watch = entry + 10
    failed = life <= end_of_watch
    event = failed.astype(int)
    time = np.minimum(life, end_of_watch)
    if look_years is None:
        return text("time,event,entry", zip(time, event, entry, strict=True))
    look_before_failure = entry + (time - entry) // look_years * look_years
    last_sound = np.where(failed, look_before_failure, time)
    time = np.where(failed, last_sound + look_years, time)
    return text("time,event,entry,last_sound", zip(time, event, entry, last_sound, strict=True))


def _survey_sleepers(rng, sleepers, survey_times):
    """Yield the time of each survey, when each sleeper was laid, and which have failed.

    The sleepers that a survey finds failed are replaced at once. Of those that fail well before
    a survey, half are replaced unrecorded.
    """
    laid = -60.0 * rng.random(sleepers) - 30
    fails = laid + _draw_lives(rng, sleepers)

    def replace(chosen, times):
        laid[chosen] = times[chosen]
        fails[chosen] = times[chosen] + _draw_lives(rng, chosen.sum())

    # Until two years before the start, each sleeper is replaced as it fails. That mixes the ages.
    while (fails < -2).any():
        replace(fails < -2, times=fails.copy())
    for now in survey_times:
        is_replaced_early = (fails < now - 1.5) & (rng.random(sleepers) < 0.5)
        replace(is_replaced_early, times=fails.copy())
        yield now, laid.copy(), fails <= now
        replace(fails <= now, times=np.full(sleepers, float(now)))


def surveys(rng, sleepers=500, years=(0, 4, 8)):
    """Return successive surveys of one section, at these times."""
    rows = []
    for now, laid, failed in _survey_sleepers(rng, sleepers, years):
        for index in range(sleepers):
            state = "failed" if failed[index] else "sound"
            age_years = f"{now - laid[index]:.4f}"
            rows.append(("A", index + 1, state, age_years, _date_at(now)))
    return text("section,sleeper,state,age_years,date", rows)


def _draw_stage_ends(rng):
    """Return the ages, in years, at which a new rail becomes X1, X2 and broken."""
    stays_years = [scale / 12 * rng.weibull(shape) for shape, scale in STAGES.values()]
    return np.cumsum(stays_years)


def _time_of_record(state, stage_ends, year):
    """Return the time of the yearly inspection, or for a break, its own time in the year before."""
    if state != _BROKEN:
        return year
    return min(max(stage_ends[-1], year - 0.99), year - 0.01)


def rail_histories(rng, elements=150, years=16, mend_chance=0.2):
    """Return yearly inspections of rail that is up to four years old at the first.

    A break is mended at once, and so is a crack with *mend_chance*. The rail carries 20 MGT a year.
    """
    rows = []
    for element in range(1, elements + 1):
        laid = -float(rng.integers(0, 5))
        year = 0
        while year <= years:  # once for each rail that is laid here
            stage_ends = laid + _draw_stage_ends(rng)
            if stage_ends[-1] <= 0:  # it broke before the records begin
                laid = 0.0
                continue
            is_mended = False
            while year <= years and not is_mended:
                state = int((stage_ends <= year).sum())
                time = _time_of_record(state, stage_ends, year)
                tonnage_mgt = f"{20 * (time - laid):.4f}"
                record = (_date_at(time), _RAIL_STATES[state], _date_at(laid), tonnage_mgt)
                rows.append(("A", element, *record))
                is_mended = state == _BROKEN or (state > 0 and rng.random() < mend_chance)
                if is_mended:
                    laid = time + 1e-9
                if state != _BROKEN:  # after a break, this year's inspection is still to come
                    year += 1
    return text("section,element,date,state,laid,tonnage_mgt", rows)


def rail_histories_with_misses(rng, elements=300, years=10):
    """Return yearly inspections that find half of the X1 cracks and nine tenths of the X2.

    The records begin up to four years after the rail is laid. An element's record ends when it
    breaks or is mended, which one finding in five is.
    """
    detection_chance_by_state = (0, 0.5, 0.9, 1)
    rows = []
    for element in range(1, elements + 1):
        stage_ends = _draw_stage_ends(rng)
        first_recorded_year = rng.integers(0, 5)
        is_detected = False
        for year in range(first_recorded_year + years):
            state = int((stage_ends <= year).sum())
            is_detected |= rng.random() < detection_chance_by_state[state]
            if year >= first_recorded_year:
                day = _date_at(_time_of_record(state, stage_ends, year))
                reported = _RAIL_STATES[state] if is_detected else "ok"
                rows.append(("A", element, day, reported, START))
            if state == _BROKEN or (is_detected and rng.random() < 0.2):
                break
    return text("section,element,date,state,laid", rows)


def defect_counts(rng, sections=40, scatter=0.0):
    """Return the failed rails on sections that have carried various tonnages.

    With *scatter*, the sections differ from each other by that share as well as by chance.
    """
    length_km = 5
    rails_per_km = 160
    shape, scale_mgt = RAIL_CURVE
    tonnage_mgt = rng.uniform(100, 700, sections)
    mean = length_km * rails_per_km * (tonnage_mgt / scale_mgt) ** shape
    if scatter:
        mean = mean * rng.gamma(scatter**-2, scatter**2, sections)
    counts = rng.poisson(mean)
    rows = [(f"S{i}", length_km, tonnage_mgt[i], counts[i]) for i in range(sections)]
    return text("section,length_km,tonnage_mgt,failed_rails", rows)


def workbook(path, sheets):
    """Write a workbook and return its path. *sheets* has rows of cells, or CSV text, by name."""
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.set_properties({"created": datetime(2026, 1, 1)})
        for name, content in sheets.items():
            rows = csv.reader(content.splitlines()) if isinstance(content, str) else content
            sheet = book.add_worksheet(name)
            sheet.set_column(0, 9, width=18)
            for row_index, row in enumerate(rows):
                sheet.write_row(row_index, 0, [_as_stored(cell) for cell in row])
    return path


def _as_stored(cell):
    """Return text that spells a number or a date as one. A code such as 007 stays text."""
    if not isinstance(cell, str) or (cell[:1] == "0" and cell[1:2].isdigit()):
        return cell
    for parse in (float, date.fromisoformat):
        try:
            return parse(cell)
        except ValueError:
            continue
    return cell


_SAMPLE_LINE = "042"
_SAMPLE_SECTIONS = [("Harbour", 0.0, 0.4), ("Cutting", 0.4, 1.0), ("Summit", 1.0, 2.5)]
_SAMPLE_SPACING_MM = 600


def sample_railway():
    """Return the sheets of the bundled sample workbook, with headings as a railway might write."""
    rng = np.random.default_rng(2026)
    title = [["Generated data, for trying Permway. It describes no real railway."], []]
    return {
        "Register": [*title, *_sample_register()],
        "Traffic": [*title, *_sample_traffic(rng)],
        "Surveys": [*title, *_sample_surveys(rng)],
        "Defects": [
            *title,
            ["Line", "PK", "Rail", "Crack size (mm)"],
            [_SAMPLE_LINE, "0+215", "L", 1.5],
            [_SAMPLE_LINE, "0+870", "R", 12],
            [_SAMPLE_LINE, "2+040", "L", 2.0],
        ],
    }


def _sample_register():
    def km_plus_metres(km):
        return f"{int(km)}+{round(km % 1 * 1000):03}"

    yield ["Section", "Line", "Start PK", "End PK", "Tie spacing (mm)"]
    for name, from_km, to_km in _SAMPLE_SECTIONS:
        yield [
            name,
            _SAMPLE_LINE,
            km_plus_metres(from_km),
            km_plus_metres(to_km),
            _SAMPLE_SPACING_MM,
        ]


def _sample_traffic(rng):
    """Yield a ledger of two ranges, whose boundary moves in 2019."""
    yield ["Month", "Line", "From (km)", "To (km)", "Gross load"]
    for year in range(2011, 2026):
        boundary_km = 0.5 if year < 2019 else 0.4
        ranges = [(0, boundary_km, 1.6e6), (boundary_km, 2.5, 0.9e6)]
        for month in range(1, 13):
            for from_km, to_km, usual_tonnes in ranges:
                tonnes = round(usual_tonnes * rng.uniform(0.9, 1.1), -3)
                yield [date(year, month, 1), _SAMPLE_LINE, from_km, to_km, tonnes]


def _sample_surveys(rng):
    """Yield three surveys of the first two sections, graded good, marginal and poor."""

    def condition(is_failed, age_years):
        if is_failed:
            return "poor"
        return "marginal" if age_years > 22 else "good"

    yield ["Section", "Tie no.", "Date", "Condition", "Year laid"]
    for name, from_km, to_km in _SAMPLE_SECTIONS[:2]:
        sleepers = round((to_km - from_km) * 1e6 / _SAMPLE_SPACING_MM)
        for now, laid, failed in _survey_sleepers(rng, sleepers, (11.5, 14.5, 17.5)):
            for index in range(sleepers):
                grade = condition(failed[index], now - laid[index])
                yield [name, index + 1, _date_at(now), grade, _date_at(laid[index]).year]


if __name__ == "__main__":
    workbook(Path(__file__).parents[2] / "scenarios" / "sample-railway.xlsx", sample_railway())
