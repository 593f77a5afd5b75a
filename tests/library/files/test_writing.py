"""Files are written whole or not at all, and text in them is never run."""

import csv
import io

import pytest
from python_calamine import CalamineWorkbook

from permway import InputError
from permway.files.spreadsheets import Sheet, write_csv, write_workbook
from permway.files.writing import write_atomically


def interrupt_while_writing(paths):
    with write_atomically(paths) as files:
        files[0].write("half")
        raise KeyboardInterrupt


def test_an_interruption_keeps_the_old_file_and_leaves_nothing_new(write, tmp_path):
    old = write("old.txt", "whole")
    with pytest.raises(KeyboardInterrupt):
        interrupt_while_writing([old, tmp_path / "new" / "deep" / "file.txt"])
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "whole"


def test_bad_places_are_refused_before_the_work(write, tmp_path):
    source = write("input.csv", "precious")
    an_input = [source]
    a_folder = [tmp_path]
    under_a_file = [source / "inside"]
    one_file_twice = [tmp_path / "a", tmp_path / "a"]
    for paths in (an_input, a_folder, under_a_file, one_file_twice):
        with pytest.raises(InputError), write_atomically(paths, inputs=[source]):
            pytest.fail("the work began")
    assert source.read_text() == "precious"


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    file = io.StringIO()
    write_csv(file, ["name", "value"], [["=1+1", -2.5], [" @SUM(A1)", 1], ["plain", 0]])
    _header, *rows = csv.reader(file.getvalue().splitlines())
    assert rows == [["'=1+1", "-2.5"], ["' @SUM(A1)", "1"], ["plain", "0"]]


def test_text_in_a_workbook_is_never_markup():
    texts = ["<r><t>a</t> & <b></r>", "{=1+1}", "=A1", "007"]
    file = io.BytesIO()
    write_workbook(file, [Sheet("S", header=["name"], rows=[[text] for text in texts])])

    book = CalamineWorkbook.from_filelike(io.BytesIO(file.getvalue()))
    _header, *rows = book.get_sheet_by_index(0).to_python()
    assert [row[0] for row in rows] == texts
