"""Private: from a PyMC model and its posterior to unconstrained draws and scores.

This is the only part that imports PyMC and PyTensor, and it is imported on first use.
"""
