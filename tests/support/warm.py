"""Importing this loads Permway and its compiled kernels, so that processes forked afterwards start at once."""

import gc

import permway
import permway_service.cli.main
import permway_service.reports.folder
import permway_service.running.server
from tests.support.scenarios import everything

for rule in ("optimal", "risk-priced"):
    permway.simulate(everything(sleeper_rule=rule) | {"years": 2}, on_order=id)
permway.expect_rails(everything() | {"years": 1})
assert permway_service.cli.main.app
gc.freeze()  # or each fork would copy the memory that it sweeps
