"""The service's diagnostic logging: one JSON object on each line of stderr.

To add fields to a line, log it with `extra={"fields": {...}}`. The log of events is another thing,
and is in `store/log.py`.
"""

import json
import logging
import sys

from permway.live.clock import US_PER_SECOND, format_timestamp_us


class _JsonFormatter(logging.Formatter):
    """Formats a record as one line of JSON, with its extra fields and any traceback."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": format_timestamp_us(int(record.created * US_PER_SECOND)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["error"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def log_as_json(level: str) -> None:
    """Send all logging to stderr as JSON, from a *level* such as "info".

    Other libraries log nothing below a warning, whatever the level.
    """
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter())
    permway_level = logging.getLevelNamesMapping()[level.upper()]
    library_level = max(logging.WARNING, permway_level)
    logging.basicConfig(handlers=[handler], level=library_level, force=True)
    logging.getLogger("permway").setLevel(permway_level)
