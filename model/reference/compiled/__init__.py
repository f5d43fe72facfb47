"""The global fit and the lone triplet's, for one track at a time, as a kernel.

The modules of the same names one folder up are the definition, and explain the formulas. A test holds the two equal.
The kernel serves ordinary tracks, and leaves them the others: those with a status, or with a large segment.
"""
