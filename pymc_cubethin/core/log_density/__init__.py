"""Private: control variates from the values of the log density alone. Start at `_scores.py`."""
