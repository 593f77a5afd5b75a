"""Permway tells a railway what to maintain, when, and why.

The names below are the whole public API. Everything in the submodules may change without notice.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from permway.errors import InputError, NoAnswerError
from permway.version import __version__

if TYPE_CHECKING:
    from permway.api import (
        Lognormals,
        accumulate_tonnage,
        check,
        collocate,
        compare,
        decide,
        design_rail_tests,
        expect_rails,
        failure_probability,
        fit,
        load_scenario,
        optimise,
        plan,
        rank,
        reliability,
        screen,
        sensitivity,
        simulate,
        study_substructure,
        transfer_rails,
    )

__all__ = [
    "InputError",
    "Lognormals",
    "NoAnswerError",
    "__version__",
    "accumulate_tonnage",
    "check",
    "collocate",
    "compare",
    "decide",
    "design_rail_tests",
    "expect_rails",
    "failure_probability",
    "fit",
    "load_scenario",
    "optimise",
    "plan",
    "rank",
    "reliability",
    "screen",
    "sensitivity",
    "simulate",
    "study_substructure",
    "transfer_rails",
]

# Type checkers do not see this, so they still catch a misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import the API when one of its names is first used.

        The API loads the numerical libraries, and `permway --help` should not wait for those.
        """
        if name in __all__:
            return getattr(import_module("permway.api"), name)
        raise AttributeError(f"module 'permway' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
