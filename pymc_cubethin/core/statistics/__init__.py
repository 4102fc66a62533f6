"""Private: summaries of weighted draws, and the paper's three criteria."""
