"""Generated records with known parameters, as CSV text. They share no code with Permway.

`python -m tests.support.generated` writes the bundled sample workbook from them.
"""

import csv
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import xlsxwriter

LIFE = (2.6, 24.0)
STAGES = {"ok": (1.76, 74.61), "x1": (2.19, 29.91), "x2": (1.37, 33.55)}
RAIL_CURVE = (2.5, 1500.0)
START = date(2008, 5, 1)


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def after(years):
    return START + timedelta(days=round(years * 365.25))


def lifetimes(rng, items=400, look_years=None):
    """Items come under watch at various ages, if they live that long, and are watched for ten years."""
    life, entry = LIFE[1] * rng.weibull(LIFE[0], items), rng.uniform(0, 20, items)
    life, entry = life[life > entry], entry[life > entry]
    failed, time = life <= entry + 10, np.minimum(life, entry + 10)
    if look_years is None:
        return text("time,event,entry", zip(time, failed.astype(int), entry, strict=True))
    sound = np.where(failed, entry + (time - entry) // look_years * look_years, time)
    time = np.where(failed, sound + look_years, time)
    return text(
        "time,event,entry,last_sound",
        zip(time, failed.astype(int), entry, sound, strict=True),
    )


def surveyed_sleepers(rng, sleepers, years):
    """(years, laid, failed) at each survey. Failed sleepers are replaced at once; some others go between surveys."""
    laid = np.full(sleepers, -60.0) * rng.random(sleepers) - 30
    dies = laid + LIFE[1] * rng.weibull(LIFE[0], sleepers)

    def replace(which, when):
        laid[which] = when[which]
        dies[which] = when[which] + LIFE[1] * rng.weibull(LIFE[0], which.sum())

    while (dies < -2).any():
        replace(dies < -2, dies.copy())
    for now in years:
        replace((dies < now - 1.5) & (rng.random(sleepers) < 0.5), dies.copy())
        yield now, laid.copy(), dies <= now
        replace(dies <= now, np.full(sleepers, float(now)))


def surveys(rng, sleepers=500, years=(0, 4, 8)):
    rows = [
        ("A", n + 1, "failed" if failed[n] else "sound", f"{now - laid[n]:.4f}", after(now))
        for now, laid, failed in surveyed_sleepers(rng, sleepers, years)
        for n in range(sleepers)
    ]
    return text("section,sleeper,state,age_years,date", rows)


def rail_histories(rng, elements=150, years=16, mend_chance=0.2):
    """Yearly inspections of rail that is up to four years old at the first. Some findings are mended at once."""
    rows = []
    for element in range(1, elements + 1):
        laid, year = -float(rng.integers(0, 5)), 0
        while year <= years:
            enters = laid + np.cumsum(
                [scale / 12 * rng.weibull(shape) for shape, scale in STAGES.values()],
            )
            if enters[2] <= 0:  # it broke before the records begin
                laid = 0.0
                continue
            born = laid
            while year <= years and laid == born:
                state = int((enters <= year).sum())
                when = min(max(enters[2], year - 0.99), year - 0.01) if state == 3 else year
                rows.append(
                    (
                        "A",
                        element,
                        after(when),
                        [*STAGES, "broken"][state],
                        after(born),
                        f"{20 * (when - born):.4f}",
                    ),
                )
                if state == 3 or (state and rng.random() < mend_chance):
                    laid = when + 1e-9
                year += state < 3
    return text("section,element,date,state,laid,tonnage_mgt", rows)


def rail_histories_with_misses(rng, elements=300, years=10):
    """Yearly inspections that find half of X1 and nine tenths of X2. The records begin up to four years in.

    An element's record ends when it breaks or is mended, which one finding in five is.
    """
    rows = []
    for element in range(1, elements + 1):
        enters = np.cumsum([scale / 12 * rng.weibull(shape) for shape, scale in STAGES.values()])
        begins, found = rng.integers(0, 5), False
        for year in range(begins + years):
            state = int((enters <= year).sum())
            found |= rng.random() < (0, 0.5, 0.9, 1)[state]
            when = min(max(enters[2], year - 0.99), year - 0.01) if state == 3 else year
            if year >= begins:
                rows.append(("A", element, after(when), [*STAGES, "broken"][state * found], START))
            if state == 3 or (found and rng.random() < 0.2):
                break
    return text("section,element,date,state,laid", rows)


def defect_counts(rng, sections=40, scatter=0.0):
    """With `scatter`, sections differ from each other by that share as well as by chance."""
    mgt = rng.uniform(100, 700, sections)
    mean = 5 * 160 * (mgt / RAIL_CURVE[1]) ** RAIL_CURVE[0]
    counts = rng.poisson(mean * (rng.gamma(scatter**-2, scatter**2, sections) if scatter else 1))
    return text(
        "section,length_km,tonnage_mgt,failed_rails",
        ((f"S{n}", 5, mgt[n], counts[n]) for n in range(sections)),
    )


def workbook(path, sheets):
    """Rows of cells on each named sheet. Text that is a number or a date is stored as one, unless it starts with 0."""
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.set_properties({"created": datetime(2026, 1, 1)})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.set_column(0, 9, 18)
            for number, row in enumerate(
                csv.reader(rows.splitlines()) if isinstance(rows, str) else rows,
            ):
                sheet.write_row(number, 0, [_typed(cell) for cell in row])
    return path


def _typed(cell):
    for kind in (float, date.fromisoformat):
        try:
            return (
                kind(cell)
                if isinstance(cell, str) and not (cell[:1] == "0" and cell[1:2].isdigit())
                else cell
            )
        except ValueError:
            continue
    return cell


def sample_railway():
    rng, title = (
        np.random.default_rng(2026),
        [["Generated data, for trying Permway. It describes no real railway."], []],
    )
    sections = [("Harbour", 0.0, 0.4), ("Cutting", 0.4, 1.0), ("Summit", 1.0, 2.5)]
    register = [
        [
            name,
            "042",
            f"{int(a)}+{round(a % 1 * 1000):03}",
            f"{int(b)}+{round(b % 1 * 1000):03}",
            600,
        ]
        for name, a, b in sections
    ]
    tonnage = [
        [date(year, month, 1), "042", start, end, round(tonnes * rng.uniform(0.9, 1.1), -3)]
        for year in range(2011, 2026)
        for month in range(1, 13)
        for start, end, tonnes in (
            (0, 0.5 if year < 2019 else 0.4, 1.6e6),
            (0.5 if year < 2019 else 0.4, 2.5, 0.9e6),
        )
    ]
    survey = [
        [
            name,
            n + 1,
            after(now),
            "poor" if failed[n] else "marginal" if now - laid[n] > 22 else "good",
            after(laid[n]).year,
        ]
        for name, start, end in sections[:2]
        for now, laid, failed in surveyed_sleepers(
            rng,
            round((end - start) / 0.0006),
            (11.5, 14.5, 17.5),
        )
        for n in range(len(laid))
    ]
    defects = [["042", "0+215", "L", 1.5], ["042", "0+870", "R", 12], ["042", "2+040", "L", 2.0]]
    return {
        "Register": [
            *title,
            ["Section", "Line", "Start PK", "End PK", "Tie spacing (mm)"],
            *register,
        ],
        "Traffic": [*title, ["Month", "Line", "From (km)", "To (km)", "Gross load"], *tonnage],
        "Surveys": [*title, ["Section", "Tie no.", "Date", "Condition", "Year laid"], *survey],
        "Defects": [*title, ["Line", "PK", "Rail", "Crack size (mm)"], *defects],
    }


if __name__ == "__main__":
    workbook(Path(__file__).parents[2] / "scenarios" / "sample-railway.xlsx", sample_railway())
