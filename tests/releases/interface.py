"""Describe what Permway accepts: its commands, routes, events and Python signatures.

An input is a command's option, a function's parameter or a key of a request. Its description is a
dictionary with any of `required`, `position`, `default`, `types`, `choices` and `envvar`.
"""

import inspect
import re
from enum import Enum
from pathlib import Path

import typer

import permway
import permway_service
from permway_service.cli.main import app

# What docs/reference/python.md promises of the objects that functions return.
_SCENARIO_MEMBERS = ("name", "policies", "baseline", "notes")
_SURFACE_MEMBERS = ("mean", "sd", "sobol", "sample", "__call__")


def describe(openapi):
    """Return {part: {name: {input: description}}}. *openapi* is the service's own document."""
    return {
        "commands": dict(_commands(typer.main.get_command(app), "permway")),
        "routes": dict(_routes(openapi)),
        "events": dict(_events(openapi)),
        "python": dict(_python_names()),
    }


def environment_variables():
    """Return every PERMWAY_ variable that the source names. Some belong to no option."""
    names = set()
    for package in (permway, permway_service):
        for path in Path(package.__file__).parent.rglob("*.py"):
            names.update(re.findall(r'"(PERMWAY_[A-Z_]+)"', path.read_text(encoding="utf-8")))
    return sorted(names)


def webhook_types(openapi):
    """Return the types of message that a webhook may ask for."""
    routes = dict(_routes(openapi))
    return routes["POST /v1/webhooks"]["body.types[]"]["choices"]


def _commands(command, name):
    """Yield the full name and the inputs of a command, and of every command under it."""
    inputs = {}
    arguments = [param for param in command.params if param.param_type_name == "argument"]
    for position, argument in enumerate(arguments, start=1):
        inputs[f"argument {position}"] = _command_input(argument)
    for option in command.params:
        if option not in arguments:
            spellings = option.opts + option.secondary_opts
            inputs |= dict.fromkeys(spellings, _command_input(option))
    yield name, inputs
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{name} {word}")


def _command_input(param):
    types = ["flag" if getattr(param, "is_flag", False) else "value"]
    if param.multiple or param.nargs == -1:
        types.append("several")
    described = {"required": param.required, "types": types}
    if param.default is not None:
        described["default"] = str(param.default)
    if param.envvar:
        described["envvar"] = [param.envvar] if isinstance(param.envvar, str) else [*param.envvar]
    if isinstance(param.default, Enum):
        described["choices"] = [choice.value for choice in type(param.default)]
    return described


def _routes(openapi):
    """Yield each route, in a form such as "GET /v1/runs/{}", and its inputs."""
    for path, operations in openapi["paths"].items():
        template = re.sub(r"{[^}]+}", "{}", path)
        for method, operation in operations.items():
            yield f"{method.upper()} {template}", _route_inputs(openapi, path, operation)


def _route_inputs(openapi, path, operation):
    inputs = {}
    names_in_path = re.findall(r"{(\w+)}", path)
    for parameter in operation.get("parameters", []):
        name = parameter["name"]
        if parameter["in"] == "path":
            name = names_in_path.index(name) + 1  # A caller sees only its position.
        label = f"{parameter['in']} {name}"
        schema = parameter["schema"]
        inputs |= _schema_inputs(openapi, schema, label, required=parameter["required"])
    bodies = operation.get("requestBody", {}).get("content", {})
    for media_type, body in bodies.items():
        inputs[f"as {media_type}"] = {}
        if path != "/v1/events":  # Events are described one type at a time, by `_events`.
            inputs |= _schema_inputs(openapi, body["schema"], "body", required=False)
    return inputs


def _events(openapi):
    """Yield the inputs of the envelope that all events share, and then of each type's data."""
    schemas = openapi["components"]["schemas"]
    yield "envelope", _schema_inputs(openapi, schemas["Envelope"], "event", required=True)
    for variant in schemas["Event"]["oneOf"]:
        properties = variant["allOf"][1]["properties"]
        event_type = properties["type"]["const"]
        yield event_type, _schema_inputs(openapi, properties["data"], "data", required=True)


def _schema_inputs(openapi, schema, path, *, required):
    """Describe a JSON schema and all that is nested in it, by path."""
    alternatives = list(_alternatives(openapi, schema))
    described = {"required": required}
    if schema.get("default") is not None:
        described["default"] = schema["default"]
    described |= _types_and_choices(alternatives)

    inputs = {path: described}
    for alternative in alternatives:
        for key, nested in alternative.get("properties", {}).items():
            is_required = key in alternative.get("required", [])
            inputs |= _schema_inputs(openapi, nested, f"{path}.{key}", required=is_required)
        if "items" in alternative:
            inputs |= _schema_inputs(openapi, alternative["items"], f"{path}[]", required=False)
    return inputs


def _types_and_choices(alternatives):
    """Return the `types` and the `choices` of an input. Each is left out if nothing limits it."""
    described = {}
    if all("type" in schema for schema in alternatives):
        described["types"] = sorted({schema["type"] for schema in alternatives})
    not_null = [schema for schema in alternatives if schema.get("type") != "null"]
    if all("enum" in schema or "const" in schema for schema in not_null):
        described["choices"] = []
        for schema in not_null:
            described["choices"] += schema.get("enum") or [schema["const"]]
    return described


def _alternatives(openapi, schema):
    """Yield each alternative that a schema allows, with references followed."""
    if "$ref" in schema:
        _, _, name = schema["$ref"].rpartition("/")
        yield from _alternatives(openapi, openapi["components"]["schemas"][name])
    elif "anyOf" in schema:
        for alternative in schema["anyOf"]:
            yield from _alternatives(openapi, alternative)
    else:
        yield schema


def _python_names():
    """Yield each public name of the Python package, and its inputs."""
    for name in permway.__all__:
        yield name, _python_inputs(getattr(permway, name))
    lognormals = permway.Lognormals([1.0], [0.1])
    yield "Lognormals().__call__", _python_inputs(lognormals.__call__)
    scenario = permway.load_scenario("sleeper-paper")
    for member in _SCENARIO_MEMBERS:
        yield f"load_scenario().{member}", _python_inputs(getattr(scenario, member))
    surface = permway.collocate(sum, lognormals)
    for member in _SURFACE_MEMBERS:
        yield f"collocate().{member}", _python_inputs(getattr(surface, member))


def _python_inputs(exported):
    """Describe a callable's parameters, or the built-in classes that catch an exception."""
    if isinstance(exported, type) and issubclass(exported, Exception):
        bases = [base for base in exported.__mro__ if base.__module__ == "builtins"]
        return {f"caught as {base.__name__}": {} for base in bases}
    if not callable(exported):
        return {}
    inputs = {}
    for position, parameter in enumerate(inspect.signature(exported).parameters.values()):
        described = {"types": _ways_to_pass(parameter)}
        if "position" in described["types"]:
            described["position"] = position
        if parameter.default is not parameter.empty:
            described["default"] = repr(parameter.default)
        elif "several" not in described["types"]:
            described["required"] = True
        inputs[parameter.name] = described
    return inputs


def _ways_to_pass(parameter):
    return {
        parameter.POSITIONAL_ONLY: ["position"],
        parameter.POSITIONAL_OR_KEYWORD: ["position", "keyword"],
        parameter.VAR_POSITIONAL: ["position", "several"],
        parameter.KEYWORD_ONLY: ["keyword"],
        parameter.VAR_KEYWORD: ["keyword", "several"],
    }[parameter.kind]
