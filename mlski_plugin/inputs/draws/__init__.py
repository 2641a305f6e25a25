"""`from_samples`: a joint distribution that is fitted to a table of draws.

Rules need inputs that are smooth functions of independent variables, which the draws themselves are not. Read:

1. `columns`: the table, its missing values, and which columns are discrete; `summaries` and `outliers`: its odd rows.
2. `links`, `curves` and `marginal`: a smooth marginal for each continuous column, beside any atoms.
3. `regression`: how continuous columns move with the discrete ones.
4. `fitting`: the steps in order, and the normal copula that joins what is left.
5. `contradictions`: the warnings, where the draws do not look like the result.
"""
