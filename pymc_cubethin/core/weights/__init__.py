"""Private: the regression on control variates, the choice among them, its weights and its error."""
