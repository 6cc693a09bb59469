"""A sweep's folder. Start with `storage.py`, which gives its format.

`resume.py` opens a folder again: `matching.py` compares the settings, and `recheck.py` the results.
"""
