"""What would break a program that was written against a record. Additions break nothing."""

import pytest


def broken_inputs(old, new):
    """Yield each way in which {name: {input: description}} accepts less than it did."""
    for name, old_inputs in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for key, was in old_inputs.items():
            if key in new[name]:
                yield from (f"{name}: {key} {fault}" for fault in _narrowed(was, new[name][key]))
            else:
                yield f"{name}: {key} is gone"
        for key, now in new[name].items():
            parent = key.rpartition(".")[0]
            is_inside_an_addition = parent and parent not in old_inputs
            if key not in old_inputs and now.get("required") and not is_inside_an_addition:
                yield f"{name}: {key} is new and required"


def _narrowed(was, now):
    if now.get("required") and not was.get("required"):
        yield "is now required"
    for aspect in ("position", "default"):
        if (
            aspect in was
            and now.get(aspect) != was[aspect]
            and not _has_grown(was[aspect], now.get(aspect))
        ):
            yield f"had the {aspect} {was[aspect]}, and now has {now.get(aspect)}"
    for variable in was.get("envvar", []):
        if variable not in now.get("envvar", []):
            yield f"no longer reads {variable}"
    for aspect in ("types", "choices"):
        if aspect not in now:
            continue  # it takes anything
        for value in was.get(aspect, []):
            if value not in now[aspect]:
                yield f"no longer takes {value}"


def _has_grown(was, now):
    """A list, such as a webhook's usual types, may gain entries and keep those that it had."""
    return isinstance(was, list) and isinstance(now, list) and now[: len(was)] == was


def broken_fields(old, new):
    """Yield each field of {answer: {path: types}} that is gone, or has a type that it never had."""
    for name, fields in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for path, was in fields.items():
            now = new[name].get(path)
            if now is None:
                yield f"{name}: {path} is gone"
            elif was != "null" and not set(now.split("|")) <= set(was.split("|")):
                yield f"{name}: {path} was {was}, and is now {now}"


def differences(old, new, path="$"):
    """Yield each place where a document no longer says what it did. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from differences(value, new[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif new != (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old):
        yield f"{path} was {old!r}, and is now {new!r}"


def assert_kept(old, new):
    faults = list(differences(old, new))
    assert not faults, "\n".join(faults)


def picked(document, keys):
    return {key: document[key] for key in keys if key in document}
