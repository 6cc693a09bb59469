"""Networks from named arrays, as in .mat, .npz and HDF5 files.

Start with `recipe.py`, which says which variable holds what. A recipe comes from the caller's
`read` or from a layout in `books.py`. `axes.py` puts each array in our order, with
`stacked.py` for axes that hold two, and `setups.py` builds the networks. `lookalikes.py` names what
was not read. `hdf5.py` opens HDF5 files. `mat.py` opens MATLAB files, with `mat_hdf5.py` for v7.3
and `mat_classes.py`.
"""
