"""Private: the distribution of each element of a discrete variable, given all else.

`_conditional.py` computes it from the terms of the density that `_summands.py` picks out.
`_support.py` chooses the values to try, and `_colouring.py` the elements that can be tried
together. `pipeline/_deriving.py` puts these to work.
"""
