"""A program that was written against a release still works."""

import shutil

import pytest

from tests.releases.comparing import broken_fields, broken_inputs
from tests.releases.release import INPUTS
from tests.releases.tour import field_types, record_interface


@pytest.fixture(scope="session")
def today(tmp_path_factory):
    """The same record as a release has, made of today's code."""
    folder = shutil.copytree(INPUTS, tmp_path_factory.mktemp("tour") / "files")
    return record_interface(folder)


def test_every_option_route_event_signature_and_json_field_is_kept(release, today):
    """One test, so that parallel workers do not each make the tour."""
    faults = list(broken_fields(release.read("fields"), today["fields"]))
    for part, inputs in release.read("inputs").items():
        faults += broken_inputs(inputs, today["inputs"][part])
    for part, names in release.read("names").items():
        faults += [f"{part}: {name} is gone" for name in names if name not in today["names"][part]]
    assert not faults, "\n".join(faults)


def test_the_record_has_the_json_of_every_command(release):
    commands = release.read("inputs")["commands"]
    answers = release.read("fields")
    for name, inputs in commands.items():
        if "--json" in inputs:
            assert any(f"{answer} ".startswith(f"{name} ") for answer in answers), name


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"required": True}, "is now required"),
        ({"position": 1}, "had the position 0, and now has 1"),
        ({"default": "b"}, "had the default a, and now has b"),
        ({"types": ["keyword"]}, "no longer takes position"),
        ({"choices": ["a", "c"]}, "no longer takes b"),
        ({"envvar": []}, "no longer reads X"),
    ],
)
def test_a_narrowed_input_is_noticed(change, fault):
    described = {
        "position": 0,
        "default": "a",
        "types": ["position", "keyword"],
        "choices": ["a", "b"],
        "envvar": ["X"],
    }
    old = {"f": {"x": described}}
    new = {"f": {"x": described | change}}
    assert list(broken_inputs(old, new)) == [f"f: x {fault}"]


def test_an_added_input_is_a_fault_only_if_an_old_caller_would_need_it():
    old = {"route": {"body": {}}}
    added = {"body.extra": {}, "body.extra.key": {"required": True}, "body.key": {"required": True}}
    new = {"route": old["route"] | added}
    assert list(broken_inputs(old, new)) == ["route: body.key is new and required"]


def test_a_lost_or_retyped_field_is_noticed():
    old = {"answer": field_types([{"a": [{"b": 1, "c": "x", "d": None}]}])}
    new = {"answer": field_types([{"a": [{"b": "1", "d": 2, "e": 3}]}])}
    assert list(broken_fields(old, new)) == [
        "answer: $.a[].b was number, and is now string",
        "answer: $.a[].c is gone",
    ]
