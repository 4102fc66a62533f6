"""Private: find the variables whose scores do not make valid control variates.

`_distrust.py` is the entry point, and explains the conditions. `_suspects.py` reads from the graph
where they may fail, with help from `_steps.py`. `_slopes.py`, `_edges.py` and `_jumps.py` then test
each suspicion by evaluating the density.
"""
