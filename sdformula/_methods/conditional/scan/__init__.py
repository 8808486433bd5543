"""The multiscale scan: the largest standardised violation over many subgroups. Our own method.

It follows Dümbgen and Spokoiny (2001) and Chetverikov (2012). `terms` gives each row's moment at a
few outcome columns, `boxes` the subgroups, `statistic` their sums and draws, and `regions` the few
subgroups to report. `cells` gives the bins that `plots` draws.
"""
