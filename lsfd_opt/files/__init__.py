"""Everything that is read and written.

Start with `load.py`, which sends a file to `tables/` (text, sheets and DataFrames), `arrays/`
(.mat, .npz, .npy and HDF5) or `formats/` (our own files). `advice.py` answers a file that none of
them recognises. They share `names.py` (spellings), `variables.py` (a file's arrays),
`numpy_files.py`, `magnitudes.py` (what the size of numbers shows), `reading.py`, and `atomic.py`
for writing.
"""
