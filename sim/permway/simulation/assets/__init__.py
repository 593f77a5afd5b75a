"""The kinds of asset that are simulated: `rails`, `sleepers`, `substructure` and any added ones.

A module in this package that sets `ASSET` to a subclass of `simulation.asset.Asset` is found
automatically, so adding a kind changes no other file. The other modules are parts of those kinds.
"""

import pkgutil
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from permway.simulation.items import BUILT_IN, ItemTable

if TYPE_CHECKING:
    from permway.simulation.asset import Asset


@cache
def asset_kinds() -> dict[str, type["Asset"]]:
    """Return every kind of asset, in order of name."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    modules = [import_module(f"{__name__}.{name}") for name in names]
    kinds = {module.ASSET.name: module.ASSET for module in modules if hasattr(module, "ASSET")}
    return dict(sorted(kinds.items()))


def item_table(added_assets: Iterable[str] | None) -> ItemTable:
    """Return the ledger's items, for a scenario whose `[assets]` table has these names."""
    return _item_table(tuple(sorted(added_assets))) if added_assets else BUILT_IN


@cache
def _item_table(added_assets: tuple[str, ...]) -> ItemTable:
    return ItemTable(item for name in added_assets for item in asset_kinds()[name].items)
