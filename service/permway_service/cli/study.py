"""Running a command whose result is a document and a report made of parts."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from permway.files.spreadsheets import Sheet, write_workbook
from permway.files.writing import whole_files
from permway_service.cli.terminal import complain, progress_bar, say, say_table, say_wrapped, show

if TYPE_CHECKING:
    from permway_service.reports.study_page import Part

Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Where to write the report; by default under results, or nowhere with --json.",
    ),
]


@dataclass
class Study:
    """`block` names the file for the document's `toml`. The terminal gets the table of the part that is `shown`."""

    title: str
    command: str
    inputs: Sequence[Path]
    parts: "Callable[[dict[str, Any]], list[Part]]"
    block: str | None = None
    shown: int = 0
    sheets: "Callable[[dict[str, Any]], list[Sheet]] | None" = None

    def run(
        self,
        work: Callable[[Callable[[int, int], None]], dict[str, Any]],
        out: Path | None,
        as_json: bool,
    ) -> None:
        from permway_service.reports.study_page import render_study

        if out is None and not as_json:
            out = Path("results", f"{self.inputs[0].stem}-{self.command}")
        names = [
            "report.html",
            "results.json",
            *filter(None, [self.block, self.sheets and f"{self.command}.xlsx"]),
        ]
        with whole_files([out / name for name in names] if out else [], self.inputs) as files:
            with progress_bar("Working") as progress:
                document = work(progress)
            if out:
                files[0].write(render_study(document, self.title, self.parts(document)))
                files[1].write(json.dumps(document, indent=2, allow_nan=False) + "\n")
                if self.block:
                    files[2].write(document.get("toml", ""))
                if self.sheets:
                    write_workbook(files[-1].buffer, self.sheets(document))
        show(document, as_json, self._in_words)
        if out:
            (complain if as_json else say)(f"\nReport: {out / names[0]}")

    def _in_words(self, document: dict[str, Any]) -> None:
        part = self.parts(document)[self.shown]
        say_wrapped(document["sentence"])
        for point in document.get("points", ()):
            say_wrapped(point, "- ")
        say()
        say_wrapped(part.words)
        say_table(part.rows[0], part.rows[1:], "l" + "r" * (len(part.rows[0]) - 1))
        if part.code:
            say(f"\n{part.code.rstrip()}")
