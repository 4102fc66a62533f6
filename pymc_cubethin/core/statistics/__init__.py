"""Private: weighted summaries, diagnostics of chains, and the paper's three criteria."""
