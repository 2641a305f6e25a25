"""From what a fit believes of its error to what we state.

A Gaussian process takes its kernel for known, though that was tuned on the same runs, and so is too sure.
benchmarks/league.py and benchmarks/real_models.py measure how often the results fall short.
"""

#: A standard error is this many times the posterior's standard deviation.
OVERCONFIDENCE = 2.0
#: The error of a mean, a variance or a quantile is this many standard errors.
MARGIN = 3.0
