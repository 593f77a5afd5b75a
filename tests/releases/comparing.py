"""Finding what would break a program that was written against a recorded release.

Whatever has only been added breaks nothing. `interface` describes the inputs that are compared
here, and `tour` the fields.
"""

import pytest


def broken_inputs(old, new):
    """Yield each way in which the commands, routes or functions in *new* accept less than *old*.

    Both are {name: {input: description}}.
    """
    for name, old_inputs in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for fault in _input_faults(old_inputs, new[name]):
            yield f"{name}: {fault}"


def _input_faults(old_inputs, new_inputs):
    for key, old_description in old_inputs.items():
        if key not in new_inputs:
            yield f"{key} is gone"
            continue
        for narrowing in _narrowings(old_description, new_inputs[key]):
            yield f"{key} {narrowing}"
    for key, description in new_inputs.items():
        parent, _, _ = key.rpartition(".")
        is_inside_an_addition = parent and parent not in old_inputs
        if key not in old_inputs and description.get("required") and not is_inside_an_addition:
            yield f"{key} is new and required"


def _narrowings(old, new):
    """Yield each way in which one input's *new* description accepts less than its *old* one."""
    if new.get("required") and not old.get("required"):
        yield "is now required"
    for aspect in ("position", "default"):
        if aspect in old and not _is_same_or_extended(old[aspect], new.get(aspect)):
            yield f"had the {aspect} {old[aspect]}, and now has {new.get(aspect)}"
    for variable in old.get("envvar", []):
        if variable not in new.get("envvar", []):
            yield f"no longer reads {variable}"
    for aspect in ("types", "choices"):
        if aspect not in new:
            continue  # It takes anything.
        for value in old.get(aspect, []):
            if value not in new[aspect]:
                yield f"no longer takes {value}"


def _is_same_or_extended(old, new):
    """A list, such as a webhook's usual types, may gain entries after those that it had."""
    if isinstance(old, list) and isinstance(new, list):
        return new[: len(old)] == old
    return new == old


def broken_fields(old, new):
    """Yield each JSON field that is gone, or that has a type which it never had.

    Both *old* and *new* are {answer: {path: types}}. A field that was only ever seen as null may
    have any type.
    """
    for name, old_fields in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for path, old_types in old_fields.items():
            new_types = new[name].get(path)
            if new_types is None:
                yield f"{name}: {path} is gone"
                continue
            added_types = set(new_types.split("|")) - set(old_types.split("|"))
            if added_types and old_types != "null":
                yield f"{name}: {path} was {old_types}, and is now {new_types}"


def differences(old, new, path="$"):
    """Yield each place where a document no longer says what it did. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, old_value in old.items():
            if key in new:
                yield from differences(old_value, new[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, (old_item, new_item) in enumerate(zip(old, new, strict=True)):
            yield from differences(old_item, new_item, f"{path}[{index}]")
    else:
        expected = pytest.approx(old, rel=1e-6) if isinstance(old, float) else old
        if new != expected:
            yield f"{path} was {old!r}, and is now {new!r}"


def assert_kept(old, new):
    """Check that the document *new* still says all that *old* did."""
    faults = list(differences(old, new))
    assert not faults, "\n".join(faults)


def pick_keys(document, keys):
    """Return a dictionary with only those of the *keys* that it has."""
    return {key: document[key] for key in keys if key in document}
