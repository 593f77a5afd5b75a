"""Checking users' settings with pydantic, and saying in plain words what is wrong with them."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeAlias, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from permway.errors import quoted, refusal, suggestion


class Spec(BaseModel):
    """A validated table of settings, such as one table of a scenario or the body of a request.

    Unknown keys, NaN, infinity and numbers written as text are refused.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )


AnySpec = TypeVar("AnySpec", bound=Spec)

# Where pydantic found a problem, as the keys and list indices that lead to it:
# ("sections", 0, "length_km").
_Location: TypeAlias = tuple[int | str, ...]

_MOST_PROBLEMS_DESCRIBED = 1_000
_LONGEST_KEY_SHOWN = 60
_DICTIONARY_KEY_MARKER = "[key]"  # ends a location if a key is at fault, and not its value
# The keys whose lists hold tables. A message gives the index of an entry only in these.
_LISTS_OF_TABLES = (
    "sections",
    "monitors",
    "rule_packs",
    "findings",
    "defects",
    "segments",
    "required",
)

# The advice for each of pydantic's types of error. The error's context fills in the braces.
_ADVICE = {
    "greater_than": "give a number above {gt:g}",
    "greater_than_equal": "give {ge:g} or more",
    "less_than": "give a number under {lt:g}",
    "less_than_equal": "give {le:g} or less",
    "finite_number": "give a finite number",
    "float_type": "give a number, with no quotes round it",
    "int_type": "give a whole number, with no quotes or decimal point",
    "bool_type": "give true or false",
    "string_type": "give text in quotes",
    "string_too_long": "keep it to {max_length} characters",
    "date_type": "give a date with no quotes, such as 2026-01-01",
    "model_type": "give a table of keys",
    "dict_type": "give a table of keys",
    "list_type": "give a list; a list of tables has double brackets, as in [[sections]]",
    "too_short": "give at least {min_length} entries",
    "too_long": "give at most {max_length} entries",
    "literal_error": "use {expected}",
    "value_error": "{error}",
}
# JSON has other words than TOML for the same things.
_JSON_ADVICE = _ADVICE | {
    "model_type": "give an object",
    "dict_type": "give an object",
    "list_type": "give a list in brackets",
}


def validated(spec_type: type[AnySpec], data: Mapping[str, Any], source: str) -> AnySpec:
    """Return *data* as a *spec_type*, or raise an InputError that names *source* and each fault."""
    try:
        return spec_type.model_validate(dict(data))
    except ValidationError as error:
        raise refusal(source, describe_problems(error, spec_type)) from None


def describe_problems(
    error: ValidationError,
    spec_type: type[Spec],
    *,
    json_field: str | None = None,
) -> list[str]:
    """Return a line for each problem in *error*: the key, what it holds, and how to mend it.

    Args:
        error: What pydantic raised.
        spec_type: The model that was being validated.
        json_field: For data sent as JSON, the field that held it, or "" if it was the whole
            document. Keys are then named within that field, and the advice uses JSON's words.
    """
    advice_by_type = _ADVICE if json_field is None else _JSON_ADVICE
    lines = []
    for problem in error.errors()[:_MOST_PROBLEMS_DESCRIBED]:
        error_type = problem["type"]
        location = problem["loc"]
        value = problem["input"]
        key = _dotted_key((json_field, *location) if json_field else location)
        advice = problem["msg"]
        if error_type in advice_by_type:
            advice = advice_by_type[error_type].format(**problem.get("ctx", {}))

        if error_type == "extra_forbidden":
            advice = suggestion(str(location[-1]), _keys_allowed_beside(location, spec_type))
            lines.append(f"{key} is not a known key; {advice}")
        elif error_type == "missing":
            lines.append(f"{key} is missing; add it")
        elif error_type == "value_error" and isinstance(value, dict):
            # A check on a whole table failed, so there is no one value to quote.
            lines.append(f"{key}: {advice}" if key else advice)
        else:
            lines.append(f"{key} is {quoted(value)}; {advice}")
    return list(dict.fromkeys(lines))


def _dotted_key(location: _Location) -> str:
    """Return a location as users write it, such as `sections[1].length_km`.

    The tables in a list are counted from 1. The index of a number in a list is left out.
    """
    ends_in_index = len(location) > 1 and isinstance(location[-1], int)
    if ends_in_index and location[-2] not in _LISTS_OF_TABLES:
        location = location[:-1]
    dotted = ""
    for step in location:
        if isinstance(step, int):
            dotted += f"[{step + 1}]"
        elif step != _DICTIONARY_KEY_MARKER:
            dotted += f".{step[:_LONGEST_KEY_SHOWN]}"
    return dotted.removeprefix(".")


def _keys_allowed_beside(location: _Location, spec_type: type[Spec]) -> list[str]:
    """Return the keys that are allowed in the table that holds the key at *location*."""
    is_users_name = False  # whether this step is a name that the user chose, as in policies.NAME
    for step in location[:-1]:
        if is_users_name:
            is_users_name = False
        elif isinstance(step, str):
            annotation = spec_type.model_fields[step].annotation
            spec_type = next(_spec_types_in(annotation))
            is_users_name = _is_dictionary(annotation)
    return list(spec_type.model_fields)


def _is_dictionary(annotation: Any) -> bool:
    """Return whether a field is annotated as a dictionary, or as a union that includes one."""
    alternatives = [_without_metadata(argument) for argument in get_args(annotation)]
    return any(get_origin(candidate) is dict for candidate in (annotation, *alternatives))


def _without_metadata(annotation: Any) -> Any:
    """Return the `T` of `Annotated[T, ...]`, and any other annotation as it is."""
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _spec_types_in(annotation: Any) -> Iterator[type[Spec]]:
    """Yield each subclass of Spec that an annotation mentions, however deeply it is nested."""
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        yield annotation
    for argument in get_args(annotation):
        yield from _spec_types_in(argument)
