"""Results as JSON text. Every command imports this, so it must import nothing slow."""

import json
from collections.abc import Mapping


def format_json(document: Mapping[str, object]) -> str:
    """Return a result as indented JSON. NaN and infinity raise, since JSON has neither."""
    return json.dumps(document, indent=2, allow_nan=False) + "\n"
