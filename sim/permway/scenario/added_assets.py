"""Checking a scenario's tables for added kinds of asset, such as `[assets.fastenings]`.

Sleepers, rails and the substructure are built in. Any other kind is a plug-in: one module in
`permway.simulation.assets`, which declares the keys of its own tables. The simulator imports this
package, so the plug-ins are imported only when there is a table to check.
"""

from importlib import import_module
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, ValidationError

from permway.errors import quoted, suggestion
from permway.validation import Spec, describe_problems

_PLUG_INS = "permway.simulation.assets"
_Tables: TypeAlias = dict[str, dict[str, Any]]


def _check_tables(tables: _Tables, spec_attribute: str) -> _Tables:
    """Return each asset's table with its defaults filled in, or say what is wrong with it.

    *spec_attribute* names the attribute of `Asset` that holds the spec to check against.
    """
    kinds = import_module(_PLUG_INS).asset_kinds()
    specs: dict[str, type[Spec]] = {
        name: getattr(kind, spec_attribute) for name, kind in kinds.items() if kind.settings
    }
    checked = {}
    for name, table in tables.items():
        if name not in specs:
            advice = suggestion(name, specs) if specs else "none has been added, so remove it"
            raise ValueError(f"{quoted(name)} is not an added kind of asset; {advice}")
        try:
            checked[name] = specs[name].model_validate(table).model_dump(exclude_none=True)
        except ValidationError as error:
            problems = (f"{name}.{problem}" for problem in describe_problems(error, specs[name]))
            raise ValueError(". ".join(problems)) from None
    return checked


# The `[assets.NAME]` tables.
AssetTables: TypeAlias = Annotated[
    _Tables,
    AfterValidator(lambda tables: _check_tables(tables, "settings")),
]
# The `[policies.POLICY.assets.NAME]` tables.
AssetPolicyTables: TypeAlias = Annotated[
    _Tables,
    AfterValidator(lambda tables: _check_tables(tables, "policy_settings")),
]
