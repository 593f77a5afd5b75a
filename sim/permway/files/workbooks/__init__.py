"""Reading workbooks as a person sees them.

`opening` tells the formats apart. `xlsx`, `xls` and `ods` each read one of them into a `Worksheet`,
and `number_formats` works out what a formatted cell shows.
"""
