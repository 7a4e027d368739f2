"""Statistics that several kinds of data share, as pure functions of arrays.

A signed statistic W is symmetric about 0 under the null, and tends to be large and positive for a
signal. Its magnitude is |W|. A node is the process that holds one site's statistics.
"""
