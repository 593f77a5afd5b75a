"""Importing this loads Permway and its kernels, so that processes forked later start at once.

Running it compiles any kernels that are not yet in the cache.
"""

import gc

import permway
import permway_service.cli.main
import permway_service.reports.comparison_folder
import permway_service.running.server
from tests.support.scenarios import full_scenario

for rule in ("optimal", "risk-priced"):
    # Asking for the orders, even to drop them, loads the code that explains them too.
    permway.simulate(full_scenario(sleeper_rule=rule) | {"years": 2}, on_order=lambda order: None)
permway.expect_rails(full_scenario() | {"years": 1})
assert permway_service.cli.main.app
gc.freeze()  # Otherwise each fork would copy all the memory that its garbage collector sweeps.
