"""Private: swaps that bring the sample closer to the weighted chains."""
