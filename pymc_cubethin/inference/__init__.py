"""Private: the module paths that released pickles name. The code is in `results`."""
