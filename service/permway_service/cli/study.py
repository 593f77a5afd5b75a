"""Running a study for a command: showing its progress, writing its files and printing its answer.

`optimise`, `sensitivity`, `plan`, `rails` and `substructure` all work in this way. A study returns
its result as a dictionary, whose `sentence` is the answer and whose `points` are further findings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from permway.files.spreadsheets import Sheet, write_workbook
from permway.files.writing import write_atomically
from permway_service.cli.terminal import (
    Document,
    ProgressCallback,
    print_beside_result,
    print_line,
    print_result,
    print_table,
    print_wrapped,
    progress_bar,
)
from permway_service.reports.json_text import format_json

if TYPE_CHECKING:
    from permway_service.reports.study_page import Part

_REPORT_NAME = "report.html"
_RESULTS_NAME = "results.json"


@dataclass(kw_only=True)
class StudyCommand:
    """How one command presents the result of its study.

    Attributes:
        name: The command's name, from which its default folder and its workbook are named.
        title: The report's title.
        inputs: The files that the study reads. The first names the default folder, and no output
            may overwrite any of them.
        make_parts: Makes the parts of the report from the result.
        printed_part_index: Which of those parts is also printed in the terminal.
        toml_name: The name of the file for the result's `toml`, if that is to be written.
        make_sheets: Makes the sheets of a workbook from the result, if one is to be written.
    """

    name: str
    title: str
    inputs: Sequence[Path]
    make_parts: "Callable[[Document], list[Part]]"
    printed_part_index: int = 0
    toml_name: str | None = None
    make_sheets: Callable[[Document], list[Sheet]] | None = None

    def run(
        self,
        study: Callable[[ProgressCallback], Document],
        folder: Path | None,
        as_json: bool,
    ) -> None:
        """Run the study, write its files to the folder, and print its result.

        With no folder the files go under `results`, or are not written if the result is JSON.
        """
        if folder is None and not as_json:
            folder = Path("results", f"{self.inputs[0].stem}-{self.name}")
        file_names = self._file_names()
        paths = [folder / name for name in file_names] if folder else []

        with write_atomically(paths, self.inputs) as files:
            with progress_bar("Working") as progress:
                document = study(progress)
            if folder:
                self._write_files(document, dict(zip(file_names, files, strict=True)))

        print_result(document, as_json, self._print_answer)
        if folder:
            print_beside_result(f"\nReport: {folder / _REPORT_NAME}", as_json)

    @property
    def _workbook_name(self) -> str:
        return f"{self.name}.xlsx"

    def _file_names(self) -> list[str]:
        names = [_REPORT_NAME, _RESULTS_NAME]
        if self.toml_name:
            names.append(self.toml_name)
        if self.make_sheets:
            names.append(self._workbook_name)
        return names

    def _write_files(self, document: Document, files: dict[str, TextIO]) -> None:
        from permway_service.reports.study_page import render_study

        files[_REPORT_NAME].write(render_study(document, self.title, self.make_parts(document)))
        files[_RESULTS_NAME].write(format_json(document))
        if self.toml_name:
            files[self.toml_name].write(document.get("toml", ""))
        if self.make_sheets:
            write_workbook(files[self._workbook_name].buffer, self.make_sheets(document))

    def _print_answer(self, document: Document) -> None:
        part = self.make_parts(document)[self.printed_part_index]
        print_wrapped(document["sentence"])
        for point in document.get("points", ()):
            print_wrapped(point, bullet="- ")
        print_line()
        print_wrapped(part.text)
        figure_columns = len(part.header) - 1
        print_table(part.header, part.rows, align="l" + "r" * figure_columns)
        if part.code:
            print_line(f"\n{part.code.rstrip()}")
