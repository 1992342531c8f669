"""From bytes to tables, and the stored files.

A text file or a workbook passes through `text` (lines), `grid` (cells), `header` (a table) and `matrix` (numbers).
`expression` and `sheet` tell the format and call its reader. `files`, `h5ad` and `stored` write what the steps make.
"""
