"""Private: pandas tables with a row for each draw, as the Datasets that the package works on."""
