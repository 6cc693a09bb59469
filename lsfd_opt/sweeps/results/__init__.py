"""What is made from a sweep's folder. `blocks.py` reads its parts in order.

`tables.py` gives DataFrames and CSV files, `dataset.py` training data, and `summary.py` and
`quantile.py` statistics with intervals. `names.py` says what a figure calls a scheme.
"""
