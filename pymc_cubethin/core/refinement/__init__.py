"""Private: exchanges of draws, and small changes of weight, toward the weighted chains."""
