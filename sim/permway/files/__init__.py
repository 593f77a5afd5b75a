"""Reading users' tables, and writing results to files.

`reader.read_table` takes a file through these steps, whatever kind of table it holds:

1. `decoding`, `delimited`, `json_lines` and `workbook` turn the file into a `Grid` of cells.
2. `header_search` finds the header, and decides which of the `kinds` of table it heads.
3. `gathering` collects the rows under the header into columns.
4. `text_columns`, `number_columns` and `date_columns` turn the cells into values in our own units.

The result is a `Table`. The modules `survey`, `rail_records`, `geometry`, `traffic` and `soundings`
then make the checks that are special to one kind, and `placing` puts the rows on sections. A check
*complains* of a bad row, which only records the fault. The table is then *settled*: it is refused
with all its faults at once, or its bad rows are dropped if the user has asked for that.

A table may have millions of rows. So each column is kept as its distinct cells and an array of
codes. Python works on each distinct cell once, and NumPy does whatever is done for each row.

`spreadsheets`, `toml_text` and `writing` write files.
"""
