"""Running the examples on a page of the manual, and checking the output that it shows.

A page is followed from top to bottom in an empty folder. What a fenced block does depends on the
words after its opening fence:

    console               Each `$ ` line is run by Bash. The lines under it are its output.
    toml file=NAME        The block is saved as NAME. Any language will do.
    toml append=NAME      The block is added to the end of NAME.
    python excerpt=PATH   The block must be part of that file of the repository.

A page that has the comment `<!-- ... runs with PATH in simulation/assets. -->` is followed with a
copy of the library to which that module has been added.

Other blocks are not run. A command must exit with 0, or with 2 if it ends in `# refused`. One that
begins `permway serve` keeps running until the page ends. Exported variables last as long.

In output, `...` stands for any text, and alone on a line for any lines. A time or an id stands for
any other, and a later command that repeats it gets the real one.

`python -m tests.manual.examples PAGE...` puts the real output in place of any that differs.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tests.support.servers import PATIENCE_SECONDS, free_port, listens, program

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
USUAL_ADDRESS = "127.0.0.1:8750"

BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# A command runs on over lines that end in a backslash or a pipe, and through a here-document.
COMMAND = re.compile(
    r"^\$ (?P<command>(?:.*[\\|]\n)*(?:.*<<'?EOF'?.*\n(?:.*\n)*?EOF|.*))\n"
    r"(?P<output>(?:(?!\$ ).*\n)*)",
    re.MULTILINE,
)
ADDED_ASSET = re.compile(r"<!-- .* runs with (\S+) in simulation/assets\. -->")
TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z"
ID = r"\b(?:[0-9a-f]{16,}|pw_[\w-]{20,})"
CHANGES_EACH_RUN = re.compile(f"({TIME}|{ID})")


@dataclass
class Mismatch:
    """A command whose output is not what the page shows. `span` is where the page shows it."""

    command: str
    shown: str
    printed: str
    span: tuple[int, int]

    def __str__(self):
        return f"$ {self.command}\nThe page shows:\n{self.shown}It prints:\n{self.printed}"


class Terminal:
    """A reader's terminal in one folder. Their service listens on a free port."""

    def __init__(self, scratch, cleanup):
        self.folder = scratch / "work"
        self.folder.mkdir()
        self._scratch = scratch
        self._cleanup = cleanup
        self._port = free_port()
        self._address = f"127.0.0.1:{self._port}"
        self._real_values = {}
        self._server = None
        inherited = {
            name: value
            for name, value in os.environ.items()
            if name == "PERMWAY_CACHE" or not name.startswith("PERMWAY_")
        }
        self._environment = inherited | {
            "PATH": f"{self._make_commands()}{os.pathsep}{os.environ['PATH']}",
            "PERMWAY_URL": f"http://{self._address}",
            "COLUMNS": "100",
            "NO_PROXY": "127.0.0.1",
            "PYTHONUNBUFFERED": "1",
        }

    def _make_commands(self):
        """Return a folder in which `permway` and `python` are those under test."""
        folder = self._scratch / "bin"
        folder.mkdir()
        python = shlex.quote(sys.executable)
        for name, line in (("python", python), ("permway", f"{python} -m permway_service")):
            (folder / name).write_text(f'#!/bin/sh\nexec {line} "$@"\n')
            (folder / name).chmod(0o755)
        return folder

    def add_asset(self, module):
        """Have commands use a copy of the library that has one more kind of asset."""
        library = self._scratch / "library"
        shutil.copytree(ROOT / "sim/permway", library / "permway")
        shutil.copy(module, library / "permway/simulation/assets")
        others = self._environment.get("PYTHONPATH", "").split(os.pathsep)
        self._environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(library), *others]))

    def run(self, command):
        """Return all that a command prints, as the reader would see it."""
        line = command.replace(USUAL_ADDRESS, self._address)
        line = CHANGES_EACH_RUN.sub(lambda found: self._real_values.get(found[0], found[0]), line)
        printed = self._serve(line) if line.startswith("permway serve") else self._finish(line)
        printed = printed.replace(self._address, USUAL_ADDRESS).replace(f"{self.folder}/", "")
        return "".join(f"{each.rstrip()}\n" for each in printed.splitlines())

    def _finish(self, line):
        variables = self._scratch / "variables"
        done = subprocess.run(
            [program("bash"), "-c", f"{line}\nstatus=$?; env -0 > {variables}; exit $status"],
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=10 * PATIENCE_SECONDS,
        )
        expected = 2 if line.endswith("# refused") else 0
        assert done.returncode == expected, f"$ {line}\nexits {done.returncode}:\n{done.stdout}"
        pairs = variables.read_text().split("\0")[:-1]
        self._environment = dict(pair.split("=", 1) for pair in pairs)
        return done.stdout

    def _serve(self, line):
        """Start the service, in place of any that is running. Return its first words."""
        self._stop_serving()
        log = self._scratch / "server.log"
        with log.open("w") as output:
            self._server = subprocess.Popen(
                [program("bash"), "-c", f"exec {line} --port {self._port}"],
                cwd=self.folder,
                env=self._environment,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        self._cleanup.callback(self._stop_serving)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (listens(self._port) and self._address in log.read_text()):
            assert self._server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        time.sleep(0.5)  # for the rest of its greeting
        is_log_record = re.compile(r'\{"').match
        return "\n".join(each for each in log.read_text().splitlines() if not is_log_record(each))

    def _stop_serving(self):
        if self._server:
            self._server.terminate()
            self._server.wait(PATIENCE_SECONDS)

    def matches(self, shown, printed):
        """Return whether the output is as shown. If so, learn its real times and ids."""
        found = re.fullmatch(pattern_of(shown), printed)
        if found:
            pairs = zip(CHANGES_EACH_RUN.findall(shown), found.groups(), strict=True)
            self._real_values.update(pairs)
        return bool(found)


def pattern_of(shown):
    """Return a regular expression for the output that a page shows."""
    pattern = ""
    for line in shown.splitlines():
        if line.strip() == "...":
            pattern += r"(?:.*\n)*?"
            continue
        for number, part in enumerate(CHANGES_EACH_RUN.split(line.rstrip())):
            is_fixed = number % 2 == 0
            fixed = ".*".join(map(re.escape, part.split("...")))
            pattern += fixed if is_fixed else CHANGES_EACH_RUN.pattern
        pattern += r"\n"
    return pattern


def follow(page, check_files=None):
    """Do all that a page says, and return each output that is not as it shows.

    *check_files* is then given the folder that the page worked in.
    """
    mismatches = []
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as cleanup:
        terminal = Terminal(Path(scratch).resolve(), cleanup)
        for module in ADDED_ASSET.findall(page):
            terminal.add_asset(ROOT / module)
        for block in BLOCK.finditer(page):
            language, _, instruction = block[1].partition(" ")
            if language == "console":
                mismatches += run_commands(terminal, block)
            elif instruction:
                use_file(terminal.folder, *instruction.split("=", 1), block[2])
        if check_files:
            check_files(terminal.folder)
    return mismatches


def run_commands(terminal, block):
    assert block[2].startswith("$ "), f"a console block must begin with a command:\n{block[2]}"
    for example in COMMAND.finditer(block[2]):
        printed = terminal.run(example["command"])
        if not terminal.matches(example["output"], printed):
            start, end = (block.start(2) + place for place in example.span("output"))
            yield Mismatch(example["command"], example["output"], printed, (start, end))


def use_file(folder, action, name, text):
    if action == "excerpt":
        source = (ROOT / name).read_text(encoding="utf-8")
        # The formatter indents and wraps an excerpt on its own.
        assert squeezed(text) in squeezed(source), f"{name} lacks:\n{text}"
        return
    mode = {"file": "w", "append": "a"}[action]
    with (folder / name).open(mode, encoding="utf-8") as file:
        file.write(f"\n{text}" if action == "append" else text)


def squeezed(code):
    return "".join(code.split())


def rewrite(path):
    """Put the real output into a page, wherever it shows something else."""
    page = path.read_text(encoding="utf-8")
    mismatches = follow(page)
    for mismatch in reversed(mismatches):
        start, end = mismatch.span
        page = page[:start] + mismatch.printed + page[end:]
    path.write_text(page, encoding="utf-8")
    print(f"{path}: outputs rewritten: {len(mismatches)}")  # noqa: T201


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name))
