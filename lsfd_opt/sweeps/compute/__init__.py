"""Computing one part. Start with `tasks.py`, which turns a task into the arrays to store.

`chunk.py` sends each scheme to `batches.py` or, drop by drop, to `answers.py`. `reevaluate.py`
judges an answer on fresh samples. `runner.py` makes the tasks of a plan, and `agreement.py` says
whether two computations gave the same result.
"""
