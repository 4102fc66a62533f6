"""Private: burn-in, and the weights that give every control variate a mean of zero."""
