"""Private: from a PyMC model and arrays of its draws to unconstrained draws and scores.

This is the only part that imports PyMC and PyTensor, and it is imported on first use.
"""
