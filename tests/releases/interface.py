"""Describe what Permway accepts: its commands, routes, events and Python signatures.

An input, be it an option, a parameter or a key, is described by any of `required`, `position`,
`default`, `types`, `choices` and `envvar`.
"""

import inspect
import re
from enum import Enum
from pathlib import Path

import typer

import permway
import permway_service
from permway_service.cli.main import app

# What docs/python.md promises of the objects that functions return.
_SCENARIO_MEMBERS = ("name", "policies", "baseline", "notes")
_SURFACE_MEMBERS = ("mean", "sd", "sobol", "sample", "__call__")


def describe(openapi):
    """Return {part: {name: {input: description}}}."""
    return {
        "commands": dict(_commands(typer.main.get_command(app), "permway")),
        "routes": dict(_routes(openapi)),
        "events": dict(_events(openapi)),
        "python": dict(_python_names()),
    }


def environment_variables():
    """Return those that the source names. Some belong to no option."""
    names = set()
    for package in (permway, permway_service):
        for path in Path(package.__file__).parent.rglob("*.py"):
            names.update(re.findall(r'"(PERMWAY_[A-Z_]+)"', path.read_text(encoding="utf-8")))
    return sorted(names)


def webhook_types(openapi):
    return dict(_routes(openapi))["POST /v1/webhooks"]["body.types[]"]["choices"]


def _commands(command, name):
    inputs = {}
    arguments = [param for param in command.params if param.param_type_name == "argument"]
    for position, argument in enumerate(arguments):
        inputs[f"argument {position + 1}"] = _command_input(argument)
    for option in command.params:
        if option not in arguments:
            inputs |= dict.fromkeys(option.opts + option.secondary_opts, _command_input(option))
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
    for path, operations in openapi["paths"].items():
        in_path = re.findall(r"{(\w+)}", path)
        for method, operation in operations.items():
            inputs = {}
            for parameter in operation.get("parameters", []):
                name = parameter["name"]
                if parameter["in"] == "path":
                    name = in_path.index(name) + 1  # a caller never sees its name
                label = f"{parameter['in']} {name}"
                inputs |= _keys(parameter["schema"], label, parameter["required"], openapi)
            for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
                inputs[f"as {media_type}"] = {}
                if path != "/v1/events":  # events are described one type at a time
                    inputs |= _keys(body["schema"], "body", False, openapi)
            yield f"{method.upper()} {re.sub(r'{[^}]+}', '{}', path)}", inputs


def _events(openapi):
    schemas = openapi["components"]["schemas"]
    yield "envelope", _keys(schemas["Envelope"], "event", True, openapi)
    for variant in schemas["Event"]["oneOf"]:
        properties = variant["allOf"][1]["properties"]
        yield properties["type"]["const"], _keys(properties["data"], "data", True, openapi)


def _keys(schema, path, required, openapi):
    """Describe a JSON schema and all that is nested in it, by path."""
    described = {"required": required}
    if schema.get("default") is not None:
        described["default"] = schema["default"]
    found = {path: described}
    forms = list(_forms(schema, openapi))
    if all("type" in form for form in forms):
        described["types"] = sorted({form["type"] for form in forms})
    values = [form for form in forms if form.get("type") != "null"]
    if all("enum" in form or "const" in form for form in values):
        choices = [form.get("enum") or [form["const"]] for form in values]
        described["choices"] = [choice for group in choices for choice in group]
    for form in forms:
        for key, inner in form.get("properties", {}).items():
            found |= _keys(inner, f"{path}.{key}", key in form.get("required", []), openapi)
        if "items" in form:
            found |= _keys(form["items"], f"{path}[]", False, openapi)
    return found


def _forms(schema, openapi):
    """Yield each alternative that a schema allows, with references followed."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        yield from _forms(openapi["components"]["schemas"][name], openapi)
    elif "anyOf" in schema:
        for alternative in schema["anyOf"]:
            yield from _forms(alternative, openapi)
    else:
        yield schema


def _python_names():
    for name in permway.__all__:
        yield name, _python_inputs(getattr(permway, name))
    inputs = permway.Lognormals([1.0], [0.1])
    yield "Lognormals().__call__", _python_inputs(inputs.__call__)
    scenario = permway.load_scenario("sleeper-paper")
    for member in _SCENARIO_MEMBERS:
        yield f"load_scenario().{member}", _python_inputs(getattr(scenario, member))
    surface = permway.collocate(sum, inputs)
    for member in _SURFACE_MEMBERS:
        yield f"collocate().{member}", _python_inputs(getattr(surface, member))


def _python_inputs(thing):
    if isinstance(thing, type) and issubclass(thing, Exception):
        bases = [base for base in thing.__mro__ if base.__module__ == "builtins"]
        return {f"caught as {base.__name__}": {} for base in bases}
    if not callable(thing):
        return {}
    inputs = {}
    for position, parameter in enumerate(inspect.signature(thing).parameters.values()):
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
