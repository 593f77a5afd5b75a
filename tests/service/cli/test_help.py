"""`permway --help`, and the help of every group and command under it."""

import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from permway_service.cli.main import app

TOP_LEVEL_HEADINGS = [
    "Compare and choose policies",
    "Assess the track today",
    "Work with your own files",
    "Run the service",
    "Look after the service",
]


def walk_commands(command, path="permway"):
    """Yield a command and all those under it, each with the words that call it."""
    yield path, command
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from walk_commands(subcommand, f"{path} {name}")


COMMANDS = dict(walk_commands(typer.main.get_command(app)))
GROUPS = [path for path, command in COMMANDS.items() if hasattr(command, "commands")]


def help_lines(path, width):
    _, *words = path.split()
    result = CliRunner().invoke(app, [*words, "--help"], prog_name="permway", terminal_width=width)
    assert result.exit_code == 0, result.output
    return result.output.splitlines()


def read_command_lists(lines):
    """Return {heading: {command: summary}} from the lists that follow the options in a help."""
    after_options = lines[lines.index("", lines.index("Options:")) :]
    lists = {}
    for line in filter(None, after_options):
        if line.lstrip().startswith("The manual is"):  # the closing words
            break
        indent = len(line) - len(line.lstrip())
        if indent == 0:
            summaries = lists.setdefault(line.removesuffix(":"), {})
        elif indent == 2:
            name, summary = line.split(maxsplit=1)
            summaries[name] = summary
        else:
            summaries[name] += line
    return lists


def without_spaces(text):
    """Return text in a form that does not depend on where it was wrapped, even at a hyphen."""
    return "".join(text.split())


@pytest.mark.parametrize("width", [80, 60, 50])
@pytest.mark.parametrize("path", GROUPS)
def test_every_command_is_listed_under_a_heading_with_its_whole_summary(path, width):
    lines = help_lines(path, width)
    lists = read_command_lists(lines)

    assert list(lists) == (TOP_LEVEL_HEADINGS if path == "permway" else ["Commands"])
    listed = [entry for summaries in lists.values() for entry in summaries.items()]
    commands = COMMANDS[path].commands
    assert sorted(name for name, _ in listed) == sorted(commands)
    for name, summary in listed:
        first_paragraph = commands[name].help.split("\n\n")[0]
        assert without_spaces(summary) == without_spaces(first_paragraph)
        assert "..." not in summary
    assert max(map(len, lines)) <= width


def test_every_option_and_argument_has_help():
    without_help = [
        f"{path}: {parameter.name}"
        for path, command in COMMANDS.items()
        for parameter in command.params
        if not parameter.help
    ]
    assert without_help == []


def test_help_loads_no_numerical_library():
    code = (
        "import sys\n"
        "from permway_service.cli.main import app\n"
        "app(['--help'], standalone_mode=False)\n"
        "print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    )
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert TOP_LEVEL_HEADINGS[0] in process.stdout
    assert process.stdout.endswith("\nset()\n")
