"""The shapes of what is sent and answered, for the OpenAPI document."""

from typing import Any, TypeAlias

from pydantic.json_schema import models_json_schema

from permway.live import defects, restrictions
from permway.live.event import Envelope
from permway.live.order_book import STATUSES
from permway.live.payloads import PAYLOADS
from permway.validation import Spec
from permway_service.api.problems import MEDIA_TYPE
from permway_service.intake.parsing import MOST_IN_A_BATCH
from permway_service.scheduling.schedules import Settings

Schema: TypeAlias = dict[str, Any]
EXAMPLE = {
    "specversion": "1.0",
    "id": "walk-0412",
    "source": "patrol/north",
    "type": "permway.sleepers.inspected",
    "subject": "Junction",
    "time": "2026-06-01T09:00:00Z",
    "data": {"failed": [3, 11, 12], "next_major": "2027-06-01T09:00:00Z"},
}
_TEXT, _ANY_OBJECT = {"type": "string"}, {"type": "object"}
_BOOLEAN = {"type": "boolean"}
_NUMBER_OR_NONE = {"type": ["number", "null"]}
_TIME_OR_NONE = {"type": ["string", "null"], "format": "date-time"}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _object(optional: Schema | None = None, **required: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": required | (optional or {})}


def _array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def takes(schema: Schema | type[Spec], *media_types: str) -> Schema:
    """A route's `openapi_extra`."""
    described = schema if isinstance(schema, dict) else schema.model_json_schema()
    return {
        "requestBody": {
            "content": {
                kind: {"schema": described} for kind in media_types or ["application/json"]
            },
        },
    }


def act_body(spec: type[Spec], *keys: str) -> Schema:
    """Return the `openapi_extra` of an act, which takes some of an event's keys, and perhaps its time."""
    whole = spec.model_json_schema()
    properties = {key: whole["properties"][key] for key in keys} | {
        "time": {"type": "string", "format": "date-time"},
    }
    required = [key for key in keys if key in whole.get("required", ())]
    return takes({"type": "object", "properties": properties, "required": required})


def gives(schema: Schema, description: str = "Done") -> Schema:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def page_of(name: str = "") -> dict[int | str, Schema]:
    """A list route's `responses`."""
    items = _array(ref(name) if name else _ANY_OBJECT)
    return {200: gives(_object(items=items, next={"type": ["string", "null"]}), "One page")}


REFUSALS: dict[int | str, Schema] = {
    "4XX": {
        "description": "Refused. Nothing was changed.",
        "content": {MEDIA_TYPE: {"schema": ref("Problem")}},
    },
    503: {
        "description": "The database is away. Send it again.",
        "content": {MEDIA_TYPE: {"schema": ref("Problem")}},
    },
}


def components() -> dict[str, Schema]:
    specs: dict[type[Spec], None] = dict.fromkeys([Envelope, Settings, *PAYLOADS.values()])
    _, made = models_json_schema(
        [(spec, "validation") for spec in specs],
        ref_template="#/components/schemas/{model}",
    )
    schemas: dict[str, Schema] = made["$defs"]
    del schemas["Envelope"]["additionalProperties"]
    by_type = [
        {
            "title": kind,
            "allOf": [
                ref("Envelope"),
                _object(type={"const": f"permway.{kind}"}, data=ref(spec.__name__)),
            ],
        }
        for kind, spec in PAYLOADS.items()
    ]
    order_parts = {
        "sleepers": _array({"type": "integer"}),
        "remaining": _array({"type": "integer"}),
    }
    order_parts["defects"] = _array(_TEXT)
    order_parts |= {key: {"type": ["object", "null"]} for key in ("speed_restriction", "risk")}
    return schemas | {
        "Event": {"oneOf": by_type, "examples": [EXAMPLE]},
        "Batch": _array(ref("Event")) | {"maxItems": MOST_IN_A_BATCH},
        "WorkOrder": _object(
            order_parts,
            **dict.fromkeys(("id", "section", "kind", "reason", "decision"), _TEXT),
            urgency={"enum": ["immediate", "deferred"]},
            status={"enum": list(STATUSES)},
            due=_TIME_OR_NONE,
            where=_ANY_OBJECT,
        ),
        "Defect": _object(
            **dict.fromkeys(("id", "section", "asset", "kind"), _TEXT),
            **dict.fromkeys(("judged", "needs_work", "on_section"), _BOOLEAN),
            status={"enum": list(defects.STATUSES)},
            where=_ANY_OBJECT,
            reports=_array(_ANY_OBJECT),
        ),
        "Restriction": _object(
            **dict.fromkeys(("id", "section", "cause", "reason"), _TEXT),
            **dict.fromkeys(("from_km", "to_km", "speed_kmh", "passenger_kmh"), _NUMBER_OR_NONE),
            status={"enum": list(restrictions.STATUSES)},
            defects=_array(_TEXT),
        ),
        "Concern": _object(**dict.fromkeys(("id", "kind", "status", "words"), _TEXT)),
        "Decision": _object(
            **dict.fromkeys(("id", "reason", "model_version"), _TEXT),
            **dict.fromkeys(("event", "policy", "inputs", "figures"), _ANY_OBJECT),
            **dict.fromkeys(("notes", "work_orders"), _array(_TEXT)),
        ),
        "Answer": _object(
            {"restrictions": _array(ref("Restriction"))},
            decision=ref("Decision"),
            work_orders=_array(ref("WorkOrder")),
        ),
        "BatchAnswer": _object(
            items=_array(_object({"problem": ref("Problem")}, status={"type": "integer"})),
        ),
        "Problem": _object(
            {"errors": _array(_object(field=_TEXT, detail=_TEXT))},
            title=_TEXT,
            status={"type": "integer"},
            detail=_TEXT,
        ),
    }
