"""Reading users' tables, and writing results to files.

`reader.read_table` takes a file through these steps, whatever kind of table it holds:

1. `decoding`, `delimited`, `json_lines` and `workbooks` turn the file into a `Grid` of cells.
2. `header_search` finds the header, and decides which of the `kinds` of table it heads.
   `column_matching` gives each column its heading, `companions` finds the headings that complete
   another, and `cautions` and `unused_headings` question those that could mislead.
3. `gathering` collects the rows under the header into columns.
4. `column_values` turns the cells into values in our own units, and `plausibility` questions any
   that are absurd.

The result is a `Table`. The modules `survey`, `rail_records`, `geometry`, `traffic`, `lifetimes`
and `soundings` then make the checks that are special to one kind, and `placing` puts the rows on
sections. A check *complains* of a bad row, which only records the fault. It *doubts* what only the
user can say, with a `Question`. The table is then *settled*: it is refused with all its faults at
once, or its bad rows are dropped if the user has asked for that.

A table may have millions of rows. So each column is kept as its distinct cells and an array of
codes. Python works on each distinct cell once, and NumPy does whatever is done for each row.

`guessing` and `draft_text` help to draft a mapping. `spreadsheets`, `toml_text` and `writing` write
files.
"""
