"""Reads the forms that the dashboard's pages post."""

import math
from typing import Any
from urllib.parse import parse_qs

from fastapi import Request

from permway.errors import InputError
from permway_service.api.bodies import read_body

_MOST_FIELDS = 1_000


class Form(dict[str, list[str]]):
    """A form's fields, by name. A field has several values if it is a group of tick boxes."""

    def text(self, name: str) -> str:
        """Return a field's first value without spaces at its ends, or "" if it was not sent."""
        return self.get(name, [""])[0].strip()

    def is_set(self, name: str) -> bool:
        """Return whether a field is filled in, or a box is ticked."""
        return bool(self.text(name))

    def number(self, name: str) -> object:
        """Return a field as a number, or None if it is blank.

        Text that is no finite number is returned as it is, for the caller's validation to refuse.
        """
        text = self.text(name)
        try:
            number = float(text)
        except ValueError:
            return text or None
        if not math.isfinite(number):
            return text
        return int(number) if number.is_integer() else number

    def texts(self, *names: str) -> dict[str, Any]:
        """Return those of these fields that are filled in."""
        return {name: self.text(name) for name in names if self.is_set(name)}

    def numbers(self, *names: str) -> dict[str, Any]:
        """Return those of these fields that are filled in, as numbers."""
        return {name: self.number(name) for name in names if self.is_set(name)}


async def read_form(request: Request, most_bytes: int) -> Form:
    """Return the form in a request's body, which must be URL-encoded."""
    try:
        body = await read_body(request, most_bytes)
        return Form(parse_qs(body.decode(), max_num_fields=_MOST_FIELDS))
    except ValueError:
        raise InputError("the form cannot be read; reload the page and try again") from None
