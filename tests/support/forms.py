"""The ways in which people, spreadsheets and Windows save one and the same table.

Each form is a function from the table's rows, with the header first, to what is saved.
"""

import csv
import io
import json
import random
import re

from tests.support.generated import workbook

# A number, but not a code with leading zeros such as 007.
NUMBER = re.compile(r"-?[1-9]\d*(\.\d+)?|0\.\d+")
JSON_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
ISO_DATE = re.compile(r"^(\d{4})-(\d\d)-(\d\d)$")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def to_csv(rows, separator=",", line_end="\n", **options):
    file = io.StringIO()
    csv.writer(file, delimiter=separator, lineterminator=line_end, **options).writerows(rows)
    return file.getvalue()


def with_number_marks(rows, *, decimal=".", thousands=None):
    """Return the rows with their numbers written with these marks."""

    def rewrite(cell):
        if not NUMBER.fullmatch(cell):
            return cell
        whole, point, fraction = cell.partition(".")
        if thousands:
            whole = f"{int(whole):,}".replace(",", thousands)
        return whole + decimal + fraction if point else whole

    return [[rewrite(cell) for cell in row] for row in rows]


def with_dates_as(rows, template):
    """Return the rows with their dates written by a template of {y}, {m}, {d} and {name}."""

    def rewrite(match):
        year, month, day = match.groups()
        return template.format(y=year, m=month, d=day, name=MONTHS[int(month) - 1])

    return [[ISO_DATE.sub(rewrite, cell) for cell in row] for row in rows]


def with_headings(rows, rewrite):
    header, *data = rows
    return [[rewrite(heading) for heading in header], *data]


def in_capitals(heading):
    return heading.upper().replace("_", " ")


def in_camel_case(heading):
    return heading.title().replace("_", "")


def with_unit_in_brackets(heading):
    """Return a heading such as length_km as "Length (KM)"."""
    name, _, unit = heading.rpartition("_")
    if not name or unit not in ("km", "years", "mgt") or "per" in heading:
        return heading
    words = name.replace("_", " ").title().replace("Annual", "Annual tonnage")
    return f"{words} ({unit.upper()})"


def with_remarks_column(rows):
    """Return the rows with a further column, whose cells hold quotes, a comma and a line break."""
    header, *data = rows
    return [[*header, "Remarks"], *([*row, 'a "b",\nc'] for row in data)]


def with_blank_rows(rows):
    header, first, *rest = rows
    return [header, [], first, [""] * len(header), *rest, []]


def shuffled(rows):
    header, *data = rows
    return [header, *random.Random(1).sample(data, len(data))]


def to_records(rows):
    """Return a dictionary for each row, with numbers as numbers and with blanks left out."""

    def value(cell):
        return json.loads(cell) if JSON_NUMBER.fullmatch(cell) else cell

    header, *data = rows
    return [
        {key: value(cell) for key, cell in zip(header, row, strict=True) if cell} for row in data
    ]


TEXT_FORMS = {
    "UTF-8 with a mark": lambda rows: to_csv(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: to_csv(rows, "\t", line_end="\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: to_csv(rows).encode("utf-16-be"),
    "Windows code page": lambda rows: to_csv(rows, line_end="\r\n").encode("cp1252"),
    "old Mac line ends": lambda rows: to_csv(rows, line_end="\r"),
    "semicolons": lambda rows: to_csv(rows, ";"),
    "bars": lambda rows: to_csv(rows, "|"),
    "a sep= line": lambda rows: "sep=~\n" + to_csv(rows, "~"),
    "decimal commas": lambda rows: to_csv(with_number_marks(rows, decimal=","), ";"),
    "quoted decimal commas": lambda rows: to_csv(with_number_marks(rows, decimal=",")),
    "thousands commas": lambda rows: to_csv(with_number_marks(rows, thousands=",")),
    "thousands spaces": lambda rows: to_csv(with_number_marks(rows, thousands="\u202f")),
    "thousands points": lambda rows: to_csv(
        with_number_marks(rows, decimal=",", thousands="."),
        separator=";",
    ),
    "all quoted": lambda rows: to_csv(rows, quoting=csv.QUOTE_ALL),
    "padded cells": lambda rows: to_csv([[f" {cell} " for cell in row] for row in rows]),
    "trailing separators": lambda rows: to_csv([[*row, "", ""] for row in rows]),
    "an empty first column": lambda rows: to_csv([["", *row] for row in rows]),
    "title rows": lambda rows: to_csv(
        [["Track office export, page 1"], ["Date", "2026"], [], *rows],
    ),
    "blank rows": lambda rows: to_csv(with_blank_rows(rows)),
    "a row of dashes for units": lambda rows: to_csv([rows[0], ["-"] * len(rows[0]), *rows[1:]]),
    "a repeated header": lambda rows: to_csv([*rows[:3], rows[0], *rows[3:]]),
    "totals and a footer": lambda rows: to_csv([*rows, ["Total", "9"], [], ["Printed on: Monday"]]),
    "rows in any order": lambda rows: to_csv(shuffled(rows)),
    "columns in any order": lambda rows: to_csv([row[::-1] for row in rows]),
    "a column of remarks": lambda rows: to_csv(with_remarks_column(rows)),
    "capital headings": lambda rows: to_csv(with_headings(rows, in_capitals)),
    "camel-case headings": lambda rows: to_csv(with_headings(rows, in_camel_case)),
    "units in brackets": lambda rows: to_csv(with_headings(rows, with_unit_in_brackets)),
    "dates day first": lambda rows: to_csv(with_dates_as(rows, "{d}/{m}/{y}")),
    "dates month first": lambda rows: to_csv(with_dates_as(rows, "{m}/{d}/{y}")),
    "dates with dots": lambda rows: to_csv(with_dates_as(rows, "{d}.{m}.{y}")),
    "dates with names": lambda rows: to_csv(with_dates_as(rows, "{d}{name}{y}")),
    "dates with times": lambda rows: to_csv(with_dates_as(rows, "{y}-{m}-{d}T08:30:00Z")),
    "JSON Lines": lambda rows: "\n".join(map(json.dumps, to_records(rows))),
    "a JSON array": lambda rows: json.dumps(to_records(rows), indent=1),
}
WORKBOOK_FORMS = {
    "a workbook": lambda rows: {"Data": rows},
    "a workbook with a cover sheet": lambda rows: {
        "Cover": [["Track office"]],
        "Data": [["Export"], [], *rows],
    },
}
FORMS = [*TEXT_FORMS, *WORKBOOK_FORMS]


def save(form, text, folder):
    """Save the CSV *text* in *folder* in one of FORMS, and return the file's path."""
    rows = list(csv.reader(text.splitlines()))
    if form in WORKBOOK_FORMS:
        return workbook(folder / "saved.xlsx", WORKBOOK_FORMS[form](rows))
    content = TEXT_FORMS[form](rows)
    path = folder / "saved.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
