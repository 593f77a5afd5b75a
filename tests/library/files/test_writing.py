import csv
import io

import pytest
from python_calamine import CalamineWorkbook

from permway import InputError
from permway.files.spreadsheets import Sheet, write_csv, write_workbook
from permway.files.writing import whole_files


def interrupted(paths):
    with whole_files(paths) as files:
        files[0].write("half")
        raise KeyboardInterrupt


def test_an_interruption_keeps_the_old_file_and_leaves_nothing_new(write, tmp_path):
    old = write("old.txt", "whole")
    with pytest.raises(KeyboardInterrupt):
        interrupted([old, tmp_path / "new" / "deep" / "file.txt"])
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "whole"


def test_bad_places_are_refused_before_the_work(write, tmp_path):
    source = write("input.csv", "precious")
    for paths in ([source], [tmp_path], [source / "inside"], [tmp_path / "a", tmp_path / "a"]):
        with pytest.raises(InputError), whole_files(paths, inputs=[source]):
            pytest.fail("the work began")
    assert source.read_text() == "precious"


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    file = io.StringIO()
    write_csv(file, ["name", "value"], [["=1+1", -2.5], [" @SUM(A1)", 1], ["plain", 0]])
    assert list(csv.reader(file.getvalue().splitlines()))[1:] == [
        ["'=1+1", "-2.5"],
        ["' @SUM(A1)", "1"],
        ["plain", "0"],
    ]


def test_text_in_a_workbook_is_never_markup():
    file, texts = io.BytesIO(), ["<r><t>a</t> & <b></r>", "{=1+1}", "=A1", "007"]
    write_workbook(file, [Sheet("S", ["name"], [[text] for text in texts])])
    rows = (
        CalamineWorkbook.from_filelike(io.BytesIO(file.getvalue()))
        .get_sheet_by_index(0)
        .to_python()
    )
    assert [row[0] for row in rows[1:]] == texts
