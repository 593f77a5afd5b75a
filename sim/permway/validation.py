"""Checking users' keys with pydantic, and wording what is wrong with them."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from permway.errors import quoted, refusal, suggestion


class Spec(BaseModel):
    """A table of keys. Unknown keys, NaN, infinity and numbers written as text are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )


AnySpec = TypeVar("AnySpec", bound=Spec)

_MOST_DESCRIBED = 1_000
_LISTS_OF_TABLES = (
    "sections",
    "monitors",
    "rule_packs",
    "findings",
    "defects",
    "segments",
    "required",
)
_MENDS = {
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
_JSON_MENDS = {
    "model_type": "give an object",
    "dict_type": "give an object",
    "list_type": "give a list in brackets",
}


def validated(spec: type[AnySpec], data: Mapping[str, Any], source: str) -> AnySpec:
    try:
        return spec.model_validate(dict(data))
    except ValidationError as error:
        raise refusal(source, describe(error, spec)) from None


def describe(
    error: ValidationError,
    spec: type[Spec],
    *,
    json_field: str | None = None,
) -> list[str]:
    """Each problem as the key, what it holds, and the mend. Keys sent as JSON are named within their `json_field`."""
    problems, mends = [], _MENDS if json_field is None else _MENDS | _JSON_MENDS
    for problem in error.errors()[:_MOST_DESCRIBED]:
        kind, place, value = problem["type"], problem["loc"], problem["input"]
        mend = mends[kind].format(**problem.get("ctx", {})) if kind in mends else problem["msg"]
        key = _dotted((json_field, *place) if json_field else place)
        if kind == "extra_forbidden":
            problems.append(
                f"{key} is not a known key; {suggestion(str(place[-1]), _keys(spec, place))}",
            )
        elif kind == "missing":
            problems.append(f"{key} is missing; add it")
        elif kind == "value_error" and isinstance(value, dict):
            problems.append(f"{key}: {mend}" if key else mend)
        else:
            problems.append(f"{key} is {quoted(value)}; {mend}")
    return list(dict.fromkeys(problems))


def _dotted(place: tuple[int | str, ...]) -> str:
    """A key's path, with tables in a list counted from 1. The place of a number in a list is left out."""
    if place and isinstance(place[-1], int) and place[-2] not in _LISTS_OF_TABLES:
        place = place[:-1]
    parts = (
        f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}"
        for part in place
        if part != "[key]"
    )
    return "".join(parts).removeprefix(".")


def _keys(spec: type[Spec], place: tuple[int | str, ...]) -> list[str]:
    """The keys of the table that holds `place`."""
    named = False
    for part in place[:-1]:
        if named:
            named = False
        elif isinstance(part, str):
            annotation = spec.model_fields[part].annotation
            spec = next(_specs_in(annotation))
            named = any(
                get_origin(kind) is dict for kind in (annotation, *map(_bare, get_args(annotation)))
            )
    return list(spec.model_fields)


def _bare(annotation: Any) -> Any:
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _specs_in(annotation: Any) -> Iterator[type[Spec]]:
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        yield annotation
    for inner in get_args(annotation):
        yield from _specs_in(inner)
