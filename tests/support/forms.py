"""The ways in which people, spreadsheets and Windows save one and the same table."""

import csv
import io
import json
import random
import re

from tests.support.generated import workbook


def rows_of(text):
    return list(csv.reader(text.splitlines()))


def joined(rows, separator=",", ending="\n", **options):
    file = io.StringIO()
    csv.writer(file, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return file.getvalue()


def numbers(rows, change):
    return [
        [change(cell) if re.fullmatch(r"-?[1-9]\d*(\.\d+)?|0\.\d+", cell) else cell for cell in row]
        for row in rows
    ]


def grouped(cell, mark):
    whole, point, rest = cell.partition(".")
    return f"{int(whole):,}".replace(",", mark) + point + rest


def dates(rows, form):
    def change(match):
        year, month, day = match.groups()
        name = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")[
            int(month) - 1
        ]
        return form.format(y=year, m=month, d=day, name=name)

    return [[re.sub(r"^(\d{4})-(\d\d)-(\d\d)$", change, cell) for cell in row] for row in rows]


def headed(rows, change):
    return [[change(heading) for heading in rows[0]], *rows[1:]]


def bracketed(heading):
    for unit in ("km", "years", "mgt"):
        if heading.endswith(f"_{unit}") and "per" not in heading:
            return f"{heading.removesuffix(f'_{unit}').replace('_', ' ').title()} ({unit.upper()})".replace(
                "Annual",
                "Annual tonnage",
            )
    return heading


def records(rows):
    def typed(cell):
        return json.loads(cell) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell) else cell

    return [
        {key: typed(cell) for key, cell in zip(rows[0], row, strict=True) if cell}
        for row in rows[1:]
    ]


def shuffled(rows):
    return [rows[0], *random.Random(1).sample(rows[1:], len(rows) - 1)]


TEXT_FORMS = {
    "UTF-8 with a mark": lambda rows: joined(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: joined(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: joined(rows).encode("utf-16-be"),
    "Windows code page": lambda rows: joined(rows, ending="\r\n").encode("cp1252"),
    "old Mac line ends": lambda rows: joined(rows, ending="\r"),
    "semicolons": lambda rows: joined(rows, ";"),
    "bars": lambda rows: joined(rows, "|"),
    "a sep= line": lambda rows: "sep=~\n" + joined(rows, "~"),
    "decimal commas": lambda rows: joined(numbers(rows, lambda cell: cell.replace(".", ",")), ";"),
    "quoted decimal commas": lambda rows: joined(
        numbers(rows, lambda cell: cell.replace(".", ",")),
    ),
    "thousands commas": lambda rows: joined(numbers(rows, lambda cell: grouped(cell, ","))),
    "thousands spaces": lambda rows: joined(numbers(rows, lambda cell: grouped(cell, "\u202f"))),
    "thousands points": lambda rows: joined(
        numbers(rows, lambda c: grouped(c, "_").replace(".", ",").replace("_", ".")),
        ";",
    ),
    "all quoted": lambda rows: joined(rows, quoting=csv.QUOTE_ALL),
    "padded cells": lambda rows: joined([[f" {cell} " for cell in row] for row in rows]),
    "trailing separators": lambda rows: joined([[*row, "", ""] for row in rows]),
    "an empty first column": lambda rows: joined([["", *row] for row in rows]),
    "title rows": lambda rows: joined(
        [["Track office export, page 1"], ["Date", "2026"], [], *rows],
    ),
    "blank rows": lambda rows: joined([rows[0], [], rows[1], [""] * len(rows[0]), *rows[2:], []]),
    "a row of dashes for units": lambda rows: joined([rows[0], ["-"] * len(rows[0]), *rows[1:]]),
    "a repeated header": lambda rows: joined([*rows[:3], rows[0], *rows[3:]]),
    "totals and a footer": lambda rows: joined([*rows, ["Total", "9"], [], ["Printed on: Monday"]]),
    "rows in any order": lambda rows: joined(shuffled(rows)),
    "columns in any order": lambda rows: joined([row[::-1] for row in rows]),
    "a column of remarks": lambda rows: joined(
        [[*rows[0], "Remarks"], *([*row, 'a "b",\nc'] for row in rows[1:])],
    ),
    "capital headings": lambda rows: joined(
        headed(rows, lambda heading: heading.upper().replace("_", " ")),
    ),
    "camel-case headings": lambda rows: joined(
        headed(rows, lambda heading: heading.title().replace("_", "")),
    ),
    "units in brackets": lambda rows: joined(headed(rows, bracketed)),
    "dates day first": lambda rows: joined(dates(rows, "{d}/{m}/{y}")),
    "dates month first": lambda rows: joined(dates(rows, "{m}/{d}/{y}")),
    "dates with dots": lambda rows: joined(dates(rows, "{d}.{m}.{y}")),
    "dates with names": lambda rows: joined(dates(rows, "{d}{name}{y}")),
    "dates with times": lambda rows: joined(dates(rows, "{y}-{m}-{d}T08:30:00Z")),
    "JSON Lines": lambda rows: "\n".join(map(json.dumps, records(rows))),
    "a JSON array": lambda rows: json.dumps(records(rows), indent=1),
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
    if form in WORKBOOK_FORMS:
        return workbook(folder / "saved.xlsx", WORKBOOK_FORMS[form](rows_of(text)))
    content, path = TEXT_FORMS[form](rows_of(text)), folder / "saved.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
