"""A workbook's cell means what it shows, in each of the three formats."""

import contextlib
import random
import re
import zipfile
from datetime import date
from pathlib import Path

import pytest

import permway
from permway.files.grid import cell_text
from permway.files.workbooks.opening import workbook_grids
from tests.support.workbooks import WRITERS, Formatted, write_ods_xml, write_xlsx

# LibreOffice 7.4 saved these from the workbook that `write_formatted_numbers` writes.
SAVED_BY_LIBREOFFICE = Path(__file__).parent / "workbooks"

# A number, its format code, and how it is to be read. Rounding changes nothing.
FORMATTED_NUMBERS = [
    (1, "0%", "100%"),
    (0.07, "0.00%", "7%"),
    (0.305, "0 %", "30.5%"),
    (30, '0"%"', "30%"),
    (12345, '0"+"000', "12+345"),
    (45, "0\\+000", "0+045"),
    (-250, '0"+"000', "-0+250"),
    (12345.5, '000"+"000.0', "012+345.5"),
    (5280, '0"+"00', "52+80"),
    (1240, '0"m "00"ch"', "12m 40ch"),
    (12.345, '0.0" km"', "12.345 km"),
    (12.5, '"km "0.00', "km 12.5"),
    (180_250_000, "0.0,,", "180.25"),
    (180_250_000, '0.0,,"M"', "180250000"),
    (48_500, '#,##0," kt"', "48.5 kt"),
    (7, "0000", "0007"),
    (7, '"S"000', "S007"),
    (1, '"Yes";;"No"', "Yes"),
    (0, '[=1]"Failed";[=0]"Sound";General', "Sound"),
    (0, '0;-0;"-"', "0"),
    (-1.25, "0.0;[Red](0.0)", "-1.25"),
    (1234.567, "#,##0.00", "1234.567"),
    (1234.567, '_-* #,##0.00_-;-* #,##0.00_-;_-* "-"??_-;_-@_-', "1234.567"),
    (1234.567, "0.00E+00", "1234.567"),
    (1.25, "# ?/?", "1.25"),
    (0.004, "0.0", "0.004"),
]


def write_formatted_numbers(path):
    rows = [[Formatted(value, code, shows="")] for value, code, _ in FORMATTED_NUMBERS]
    return write_xlsx(path, rows)


def first_column(path):
    (grid,) = workbook_grids(path.read_bytes(), path.name, wanted_sheet=None)
    return [cell_text(row[0]).replace(" %", "%") for row in grid.top_rows]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_formatted_number_is_read_as_it_shows(suffix, tmp_path):
    path = SAVED_BY_LIBREOFFICE / f"formats.{suffix}"
    if suffix == "xlsx":
        path = write_formatted_numbers(tmp_path / "formats.xlsx")
    assert first_column(path) == [text for _, _, text in FORMATTED_NUMBERS]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("from_1904", [False, True])
def test_dates_merges_and_percentages(suffix, from_1904, tmp_path):
    day_number = 38139 - 1462 * from_1904  # 1 June 2004
    rows = [
        ["section", "element", "head", "date"],
        ["A", 1, Formatted(1, "0%", "100%"), day_number],
        ["", 2, Formatted(0.03, "0%", "3%"), date(2004, 6, 1)],
    ]
    path = WRITERS[suffix](tmp_path / f"t.{suffix}", rows, [(1, 0, 2, 0)], from_1904=from_1904)

    result = permway.check(f"{path}#data")

    read = [(row["section"], row["head_percent"], row["date"]) for row in result["sample"]]
    assert read == [("A", 100, "2004-06-01"), ("A", 3, "2004-06-01")]
    assert result["summary"] == {"x1": 1, "broken": 1}


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_date_or_a_duration_is_read_as_it_shows(suffix, tmp_path):
    day_number = 46_096  # 15 March 2026
    cells = [
        Formatted(day_number, "yyyy", ""),
        Formatted(day_number, "mmm", ""),
        Formatted(1826.25, "[h]", ""),
    ]
    path = WRITERS[suffix](tmp_path / f"t.{suffix}", [[cell] for cell in cells])
    assert first_column(path) == ["2026", "Mar", "43830 hours"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_amount_that_is_merged_down_is_not_counted_twice(suffix, tmp_path):
    rows = [["section", "month", "mgt"], ["A", "Jan 2025", 3], ["A", "Feb 2025", ""]]
    path = WRITERS[suffix](tmp_path / f"t.{suffix}", rows, [(1, 2, 2, 2)])
    with pytest.raises(permway.InputError, match="row 3, column mgt: '3' is merged"):
        permway.accumulate_tonnage(path)


def test_a_unit_in_a_format_overrules_the_heading_and_the_decimal_option(tmp_path):
    rows = [["section", "length (km)"], ["A", Formatted(1.234, '0.000" miles"', "")]]
    result = permway.check(write_xlsx(tmp_path / "t.xlsx", rows), reading={"decimal": "comma"})
    assert result["sample"][0]["length_km"] == pytest.approx(1.234 * 1.609344)


@pytest.mark.parametrize("heading", ["failed sleepers", "tonnage mgt"])
def test_a_percentage_is_not_taken_for_an_amount(heading, tmp_path):
    rows = [["section", "length km", heading], ["A", 1, Formatted(0.05, "0%", "")]]
    assert "'5%' is not a number" in permway.check(write_xlsx(tmp_path / "t.xlsx", rows))["error"]


def with_sheet_edited(path, edit):
    """Return a copy of an xlsx file in which *edit* has rewritten the sheet's XML."""
    copy = path.with_name("edited.xlsx")
    with zipfile.ZipFile(path) as original, zipfile.ZipFile(copy, "w") as edited:
        for name in original.namelist():
            content = original.read(name)
            edited.writestr(name, edit(content) if name.endswith("sheet1.xml") else content)
    return copy


def test_formats_are_found_in_cells_that_do_not_give_their_places(tmp_path):
    rows = [["section", "element", "head"], ["A", 1, 30], ["A", 2, Formatted(1, "0%", "")]]
    path = with_sheet_edited(
        write_xlsx(tmp_path / "t.xlsx", rows),
        lambda xml: re.sub(rb' r="\w+"', b"", xml),
    )
    assert [row["head_percent"] for row in permway.check(path)["sample"]] == [30, 100]


def test_a_formula_that_was_never_worked_out_is_not_a_blank(tmp_path):
    rows = [["section", "length km", "annual mgt"], ["A", 1, "=6*2"]]
    path = with_sheet_edited(
        write_xlsx(tmp_path / "t.xlsx", rows),
        lambda xml: xml.replace(b"</f><v>0</v>", b"</f><v/>"),
    )
    assert "row 2, column annual mgt: '#FORMULA NOT CALCULATED'" in permway.check(path)["error"]


def test_a_small_ods_file_that_repeats_a_cell_hugely_is_refused(tmp_path):
    xml = (
        '<table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell table:number-columns-repeated="1000" office:value-type="float" '
        'office:value="1"/></table:table-row>'
    )
    with pytest.raises(permway.InputError, match="over 20,000,000 cells"):
        permway.check(write_ods_xml(tmp_path / "t.ods", xml))


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_a_damaged_workbook_is_refused_or_read_but_never_crashes(suffix, write):
    content = (SAVED_BY_LIBREOFFICE / f"formats.{suffix}").read_bytes()
    rng = random.Random(1)
    for _ in range(100):
        damaged = bytearray(content)
        for _ in range(5):
            damaged[rng.randrange(8, len(damaged))] = rng.randrange(256)
        with contextlib.suppress(permway.InputError):
            assert permway.check(write("t", bytes(damaged)))["kind"]
    with pytest.raises(permway.InputError, match="damaged"):
        permway.check(write("t", content[: len(content) // 2]))


def test_a_web_page_with_a_workbooks_name_is_called_what_it_is(write):
    with pytest.raises(permway.InputError, match="a web page or XML"):
        permway.check(write("export.xls", "<html><table><tr><td>section</td></tr></table></html>"))
