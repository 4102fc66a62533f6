"""Private: learn a simulator from its runs at a few draws, and read it off at all of them.

Here n is the number of runs, N that of the draws, d that of the inputs and p that of the outputs.
"""
