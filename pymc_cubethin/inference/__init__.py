"""Private: reading and writing ArviZ's containers, and all that differs between its versions."""
