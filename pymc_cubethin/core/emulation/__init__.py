"""Private: learn a function from the kept runs, and read it off at every draw."""
