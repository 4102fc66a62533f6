"""Private: from a PyMC model and arrays of its draws to scores and conditional distributions.

This is the only folder that imports PyMC and PyTensor, and it is imported on first use. It knows
nothing of xarray: `pipeline/_matching.py` reads the arrays and hands them over. In order of use:

1. Which model was sampled? `_wrappers.py` finds the PyMC model. `_views.py` lists what it may have
   been at the time, each as a `Sampled` (`_sampled.py`). `_agreement.py` checks one against the
   draws.
2. What are the scores? `_graphs.py` builds the graphs, `_density.py` holds them for a model, and
   `_evaluator.py` applies them to stored draws. `evaluation/` runs a graph at many draws.
3. Do the scores make valid control variates? See `validity/`.
4. What is a discrete variable's distribution given the rest? See `discrete/`.
"""
