"""Private: what can be asked of a result: summary, expectation, compare, describe and emulate."""
