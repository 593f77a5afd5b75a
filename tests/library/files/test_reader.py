"""Opening files of every form, and reporting what is wrong with them."""

import contextlib
import re
import zipfile

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway.files import decoding, reader
from tests.support.generated import workbook

REGISTER = "section,tonnage_mgt\nA,100\nB,200\n"
# Rows 3 to 6 are bad, each in a different way.
FAULTY = """\
section,tonnage_mgt,annual_mgt
A,100,1
B,lots,1
C,100,-1
,100,1
E,1,2,3
F,300,1
"""


def section_names(path, **reading):
    """Read a register, and return the names of its sections in alphabetical order."""
    return sorted(section["section"] for section in permway.rank(path, reading=reading)["sections"])


def test_every_bad_row_is_reported_at_once_by_row_and_column(write):
    with pytest.raises(permway.InputError) as caught:
        section_names(write("r.csv", FAULTY))

    problems = str(caught.value).splitlines()[1:5]
    places = [re.split(":| has", problem)[0].strip() for problem in problems]
    assert places == [
        "row 3, column tonnage_mgt",
        "row 4, column annual_mgt",
        "row 5, column section",
        "row 6",
    ]


def test_a_flood_of_bad_rows_is_cut_short_but_counted(write):
    bad_rows = "".join(f"S{number},x\n" for number in range(5000))
    with pytest.raises(permway.InputError, match="5,000 rows are bad") as caught:
        section_names(write("r.csv", REGISTER + bad_rows))
    assert len(str(caught.value).splitlines()) < 25


def test_skipped_rows_are_listed(write):
    result = permway.rank(write("r.csv", FAULTY), reading={"skip_bad_rows": True})
    assert [section["section"] for section in result["sections"]] == ["F", "A"]
    assert "r.csv: 4 bad rows were skipped: 3-6." in result["notes"]


def test_nothing_is_left_out_in_silence(write):
    path = write("r.csv", "section,tonnage_mgt,anual_mgt\nA,1,2\nTotal,1,2\n# the end\n")
    notes = permway.rank(path)["notes"]
    for left_out in ("totals: row 3", "remarks: row 4", "annual_mgt=anual_mgt"):
        assert any(left_out in note for note in notes)


def test_an_open_quote_cannot_swallow_rows(write):
    with pytest.raises(permway.InputError, match="row 3 has a quote"):
        section_names(write("r.csv", 'section,tonnage_mgt,remark\nA,1,\nB,2,"6 inch\nC,3,\n'))


def test_a_guessed_code_page_is_noted_and_can_be_overruled(write):
    path = write("r.csv", "section,tonnage_mgt\nŁódź,1\n", "cp1250")
    assert "--encoding" in permway.rank(path)["notes"][0]
    assert section_names(path, encoding="cp1250") == ["Łódź"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"section,tonnage_mgt\n", "no usable rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0....", "damaged or password-protected"),
        (b"PK\x03\x04 not really", "damaged"),
        ("section,tonnage_mgt\nCôte été,1\n".encode() + b"\xe9,2", "line 3 is not utf-8"),
        (b'{"section": "A", "tonnage_mgt": 1}\n{"section": ', "row 2 is not valid JSON"),
        (b'{"section": ' + b"[" * 100_000, "nested"),
        (b'{"section": "A", "tonnage_mgt": NaN}', "row 1, column tonnage_mgt"),
        (b"section," * 2000, "more than 1,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_name_their_cause(write, content, message):
    with pytest.raises(permway.InputError, match=message):
        section_names(write("r.csv", content))


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(reader.MOST_BYTES + 1)
    with pytest.raises(permway.InputError, match="over the limit of 512 MB"):
        section_names(tmp_path / "big.csv")


def test_a_workbook_that_unpacks_hugely_is_refused(tmp_path):
    path = workbook(tmp_path / "r.xlsx", {"Data": REGISTER})
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("pad", "w") as pad,
    ):
        megabyte_of_zeros = bytes(2**20)
        for _ in range(513):
            pad.write(megabyte_of_zeros)
    with pytest.raises(permway.InputError, match="unpacks to over 512 MB"):
        section_names(path)


def test_a_stray_far_cell_is_refused_before_it_fills_the_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "section")
        sheet.write("XFD1048576", 1)
    with pytest.raises(permway.InputError, match="XFD1048576"):
        section_names(tmp_path / "r.xlsx")


def test_a_workbook_is_read_as_a_person_sees_it(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("B2", ["section", "line", "annual_mgt"])
        sheet.write_column("B3", [7, 8], book.add_format({"num_format": "0000"}))
        sheet.merge_range("C3:C4", "North")
        sheet.write_formula("D4", "=1/0", None, "#DIV/0!")

    result = permway.check(tmp_path / "r.xlsx")

    assert [(row["section"], row["line"]) for row in result["sample"]] == [
        ("0007", "North"),
        ("0008", "North"),
    ]
    assert "row 4, column annual_mgt" in result["error"]


def test_a_choice_of_sheet(tmp_path):
    path = workbook(tmp_path / "r.xlsx", {"East": REGISTER, "West": REGISTER.replace("A,", "W,")})
    with pytest.raises(permway.InputError, match="'East', 'West'; choose one with --sheet"):
        section_names(path)
    assert section_names(path, sheet="west") == section_names(f"{path}#West") == ["B", "W"]
    with pytest.raises(permway.InputError, match="did you mean 'West'"):
        section_names(path, sheet="Wst")


def test_a_row_of_units_under_the_header(write):
    result = permway.check(write("r.csv", "Section;Length;Tonnage\n;m;MGT\nA;500;3\n"))
    assert result["sample"] == [{"row": 3, "section": "A", "length_km": 0.5, "tonnage_mgt": 3}]


def test_a_ledger_is_not_mistaken_for_a_register_when_its_tonnage_is_oddly_named(write):
    message = "most like a tonnage ledger, but no column holds mgt"
    with pytest.raises(permway.InputError, match=message):
        permway.check(write("t.csv", "Month,From km,To km,Load\n2020-01,0,1,5\n"))


def test_a_column_that_never_repeats_is_read_whole(write):
    # The reader stops looking for repeats after 50,000 distinct numbers.
    rows = "".join(f"{number + 0.25},{number % 2}\n" for number in range(60_000))
    result = permway.check(write("l.csv", f"time,event\n{rows}oops,1\n"))
    assert result["rows"] == 60_001
    assert result["bad_rows"] == [60_002]


HEADERS = [
    "section,sleeper,state,age_years",
    "section,distance (m),failed,year laid,date",
    "line,from,to (miles),sleeper spacing (mm),tonnage_mgt,year laid",
    "year,month,from_km,to_km,mgt",
    "time,event,entry,last_sound",
    "section,element,rail,state,crack (mm),date,age",
    "section,length_km,tonnage_mgt,failed_rails",
]
CELLS = [
    "",
    "A",
    "0",
    "1",
    "2",
    "1",
    "-1",
    "1,5",
    "0.6",
    "1e308",
    "2020",
    "2020-05-01",
    "1/2/03",
    "sound",
    "x1",
    "1+000",
    "٣",
    "²",
]
TABLE_COMMANDS = (
    permway.check,
    permway.decide,
    permway.rank,
    permway.fit,
    permway.accumulate_tonnage,
)


@given(
    header=st.sampled_from(HEADERS),
    rows=st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=7), max_size=6),
    skip_bad_rows=st.booleans(),
)
def test_any_table_gets_an_answer_or_a_refusal(tmp_path_factory, header, rows, skip_bad_rows):
    lines = ["\t".join(cells) for cells in [header.split(","), *rows]]
    path = tmp_path_factory.mktemp("any") / "t.txt"
    path.write_text("\n".join(lines), encoding="utf-8")

    for command in TABLE_COMMANDS:
        with contextlib.suppress(permway.InputError):
            assert command(path, reading={"skip_bad_rows": skip_bad_rows})["format_version"] == 1


def test_a_repeated_header_that_begins_with_total_is_left_out_once(write):
    ledger = write("l.csv", "Total,section,month\n1,A,2020-01\nTotal,section,month\n2,A,2020-02\n")
    result = permway.accumulate_tonnage(ledger, reading={"map": {"mgt": "Total [MGT]"}})
    assert result["sections"][0]["tonnage_mgt"] == 3


@pytest.mark.parametrize(
    "content",
    [b"\xef\xbb\xbfa\n\xff", "上\n".encode("utf-16") + b"\x00\xd8a\x00"],
    ids=["utf-8 with a mark", "utf-16 with the byte of a line feed in a character"],
)
def test_damaged_text_is_refused_at_its_own_line(content):
    with pytest.raises(permway.InputError, match="line 2 is not"):
        decoding.decode(content, "a.csv")


@pytest.mark.parametrize("encoding", ["utf_16_le", "UTF-16LE"])
def test_an_encoding_may_be_spelt_in_any_usual_way(encoding):
    text, _ = decoding.decode(REGISTER.encode("utf-16-le"), "a.csv", encoding)
    assert text == REGISTER


def test_a_chainage_exactly_at_the_lowest_that_is_allowed_is_read(write):
    register = write("a.csv", "section,from_km,to_km\nA,-1000,-999\n")
    assert permway.check(register)["error"] is None
