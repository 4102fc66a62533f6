"""Private: evaluate a PyTensor graph of one draw at many draws.

Compiling a graph can take longer than evaluating it at every draw of a posterior. So the graph is
rewritten to take a batch of draws and is run node by node in NumPy, unless compiling is less work.

- `_function.py` is the entry point, and chooses between the two ways.
- `_work.py` counts the work that decides the choice.
- `_batching.py` rewrites the graph for a batch, with help from `_indexing.py` and `_scans.py`.
- `_interpreter.py` runs a graph node by node, with help from `_elementwise.py`.
"""
