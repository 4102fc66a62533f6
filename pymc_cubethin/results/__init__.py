"""Private: questions about a result."""
