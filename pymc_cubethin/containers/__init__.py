"""Private: the caller's containers to chunks and back, and the format of a stored result."""
