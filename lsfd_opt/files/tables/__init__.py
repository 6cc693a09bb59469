"""Text files, sheets and DataFrames.

Start with `rows.py`, which turns text into rows of cells, as `workbook.py` does for a sheet. For a
link table, `columns.py` finds the header, `table.py` the rows under it, and `link_table.py` builds
the network with `table_labels.py`. For a matrix, `matrix.py` finds the numbers and
`matrix_labels.py` their labels; it is then read like any other array.
"""
