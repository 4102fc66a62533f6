"""Private: a PyTensor graph of one draw, evaluated on many, in NumPy batches or compiled."""
