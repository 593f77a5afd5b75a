"""How cracks grow in rails, and how monitors find them (Bouillaut et al. 2020).

A rail is cut into elements of some metres. Each passes through the states Ok, X1 (a small crack)
and X2 (a large one) until it breaks. The three states before the break are called stages, and the
time or tonnage spent in one is a stay.

`model` and `monitors` hold the settings. The other modules answer five questions:

- What will a policy's monitoring achieve? `expectation`, with `chain`, `time_grid` and `unseen`.
- Will this crack break the rail, or derail a train? `outlook` and `derailment`.
- What may be in the rails now, given their inspections? `hidden`.
- What stays do inspection histories show? `fitting`, with `lives` and `misses`.
- What stays will a new line have? `crack_growth`, with `mechanics`.
"""
