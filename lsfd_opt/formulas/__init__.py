"""The SE formulas on plain arrays of any library, so that PyTorch and JAX can differentiate them.

`se.py` is the shortest statement of the model. `operands.py` checks and converts its arguments.
The optimisers do not use either: `decoding/` computes the same SINR faster, from its sparsity.
"""
