"""The JSON schemas of requests and answers, for the OpenAPI document.

They only describe. Nothing is validated against them, so keep them in step with the routes.
"""

from typing import Any, TypeAlias

from pydantic.json_schema import models_json_schema

from permway.live import defects, order_book, restrictions
from permway.live.event import Envelope
from permway.live.payloads import PAYLOADS
from permway.validation import Spec
from permway_service.api.problems import PROBLEM_MEDIA_TYPE
from permway_service.intake.parsing import MOST_BATCH_EVENTS
from permway_service.scheduling.schedules import Settings

Schema: TypeAlias = dict[str, Any]
Responses: TypeAlias = dict[int | str, Schema]  # by HTTP status

_EXAMPLE_EVENT = {
    "specversion": "1.0",
    "id": "walk-0412",
    "source": "patrol/north",
    "type": "permway.sleepers.inspected",
    "subject": "Junction",
    "time": "2026-06-01T09:00:00Z",
    "data": {"failed": [3, 11, 12], "next_major": "2027-06-01T09:00:00Z"},
}

_TEXT = {"type": "string"}
_TEXT_OR_NULL = {"type": ["string", "null"]}
_BOOLEAN = {"type": "boolean"}
_INTEGER = {"type": "integer"}
_NUMBER_OR_NULL = {"type": ["number", "null"]}
_TIME = {"type": "string", "format": "date-time"}
_TIME_OR_NULL = {"type": ["string", "null"], "format": "date-time"}
_ANY_OBJECT = {"type": "object"}
_OBJECT_OR_NULL = {"type": ["object", "null"]}


def schema_ref(name: str) -> Schema:
    """Return a reference to one of the schemas in `component_schemas`."""
    return {"$ref": f"#/components/schemas/{name}"}


def describe_body(schema: Schema | type[Spec], *media_types: str) -> Schema:
    """Return the `openapi_extra` of a route that takes a body, which by default is JSON."""
    json_schema = schema if isinstance(schema, dict) else schema.model_json_schema()
    media_types = media_types or ("application/json",)
    content = {media_type: {"schema": json_schema} for media_type in media_types}
    return {"requestBody": {"content": content}}


def describe_act_body(payload_type: type[Spec], *fields: str) -> Schema:
    """Return the `openapi_extra` of a route that acts on an order, a defect or a restriction.

    Such a route logs an event, whose data is a *payload_type*. The request's body has just these
    *fields* of that data, and may have a `time`, which dates the event.
    """
    payload = payload_type.model_json_schema()
    properties = {field: payload["properties"][field] for field in fields}
    properties["time"] = _TIME
    required = [field for field in fields if field in payload.get("required", ())]
    return describe_body({"type": "object", "properties": properties, "required": required})


def describe_answer(schema: Schema, description: str = "Done") -> Schema:
    """Return one entry of a route's `responses`, for an answer in JSON."""
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def describe_page(item_name: str = "") -> Responses:
    """Return the `responses` of a list route. Name its items' schema, if they have one."""
    item = schema_ref(item_name) if item_name else _ANY_OBJECT
    page = _object(items=_array(item), next=_TEXT_OR_NULL)
    return {200: describe_answer(page, "One page")}


_PROBLEM_CONTENT = {PROBLEM_MEDIA_TYPE: {"schema": schema_ref("Problem")}}

# Any route may give these.
ERROR_RESPONSES: Responses = {
    "4XX": {"description": "Refused. Nothing was changed.", "content": _PROBLEM_CONTENT},
    503: {"description": "The database is away. Send it again.", "content": _PROBLEM_CONTENT},
}


def component_schemas() -> dict[str, Schema]:
    """Return every schema that a route may refer to, by name."""
    return _model_schemas() | _event_schemas() | _record_schemas() | _answer_schemas()


def _model_schemas() -> dict[str, Schema]:
    """Return the schemas that pydantic makes from the models that validate our input."""
    # An Envelope is an event's attributes, and the Settings are those of a schedule.
    models: dict[type[Spec], None] = dict.fromkeys([Envelope, Settings, *PAYLOADS.values()])
    _, generated = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/components/schemas/{model}",
    )
    schemas: dict[str, Schema] = generated["$defs"]
    del schemas["Envelope"]["additionalProperties"]  # a sender may add attributes of its own
    return schemas


def _event_schemas() -> dict[str, Schema]:
    """Return the schemas of an event, whose `data` depends on its `type`, and of a batch."""
    variants = []
    for kind, payload_type in PAYLOADS.items():
        typed_data = _object(
            type={"const": f"permway.{kind}"},
            data=schema_ref(payload_type.__name__),
        )
        variants.append({"title": kind, "allOf": [schema_ref("Envelope"), typed_data]})
    return {
        "Event": {"oneOf": variants, "examples": [_EXAMPLE_EVENT]},
        "Batch": _array(schema_ref("Event")) | {"maxItems": MOST_BATCH_EVENTS},
    }


def _record_schemas() -> dict[str, Schema]:
    """Return the schemas of the things that the service keeps. They name only the main fields."""
    order = _object(
        id=_TEXT,
        section=_TEXT,
        kind=_TEXT,
        reason=_TEXT,
        decision=_TEXT,
        urgency={"enum": ["immediate", "deferred"]},
        status={"enum": list(order_book.STATUSES)},
        due=_TIME_OR_NULL,
        where=_ANY_OBJECT,
        optional={
            "sleepers": _array(_INTEGER),
            "remaining": _array(_INTEGER),
            "defects": _array(_TEXT),
            "speed_restriction": _OBJECT_OR_NULL,
            "risk": _OBJECT_OR_NULL,
        },
    )
    defect = _object(
        id=_TEXT,
        section=_TEXT,
        asset=_TEXT,
        kind=_TEXT,
        judged=_BOOLEAN,
        needs_work=_BOOLEAN,
        on_section=_BOOLEAN,
        status={"enum": list(defects.STATUSES)},
        where=_ANY_OBJECT,
        reports=_array(_ANY_OBJECT),
    )
    restriction = _object(
        id=_TEXT,
        section=_TEXT,
        cause=_TEXT,
        reason=_TEXT,
        from_km=_NUMBER_OR_NULL,
        to_km=_NUMBER_OR_NULL,
        speed_kmh=_NUMBER_OR_NULL,
        passenger_kmh=_NUMBER_OR_NULL,
        status={"enum": list(restrictions.STATUSES)},
        defects=_array(_TEXT),
    )
    concern = _object(id=_TEXT, kind=_TEXT, status=_TEXT, words=_TEXT)
    return {"WorkOrder": order, "Defect": defect, "Restriction": restriction, "Concern": concern}


def _answer_schemas() -> dict[str, Schema]:
    """Return the schemas of what is said in answer to an event, or to a batch of them."""
    decision = _object(
        id=_TEXT,
        reason=_TEXT,
        model_version=_TEXT,
        event=_ANY_OBJECT,
        policy=_ANY_OBJECT,
        inputs=_ANY_OBJECT,
        figures=_ANY_OBJECT,
        notes=_array(_TEXT),
        work_orders=_array(_TEXT),
    )
    answer = _object(
        decision=schema_ref("Decision"),
        work_orders=_array(schema_ref("WorkOrder")),
        optional={"restrictions": _array(schema_ref("Restriction"))},
    )
    batch_item = _object(status=_INTEGER, optional={"problem": schema_ref("Problem")})
    problem = _object(
        title=_TEXT,
        status=_INTEGER,
        detail=_TEXT,
        optional={"errors": _array(_object(field=_TEXT, detail=_TEXT))},
    )
    return {
        "Decision": decision,
        "Answer": answer,
        "BatchAnswer": _object(items=_array(batch_item)),
        "Problem": problem,
    }


def _object(*, optional: Schema | None = None, **required: Schema) -> Schema:
    """Return the schema of an object, which must have each property that is a keyword here."""
    properties = required | (optional or {})
    return {"type": "object", "required": list(required), "properties": properties}


def _array(items: Schema) -> Schema:
    return {"type": "array", "items": items}
