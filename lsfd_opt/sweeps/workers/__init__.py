"""Where a sweep's tasks run. Start with `running.py`, which fills a folder's gaps.

`local.py` uses this machine's cores, and `cluster.py` uses Dask. `remote.py` and `by_value.py` say
what travels to a worker and back.
"""
