"""Private: burn-in, autocorrelation, R-hat, and whether the chains can be trusted."""
