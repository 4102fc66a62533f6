"""Private: containers to chunks and back, and all that differs between versions of ArviZ."""
