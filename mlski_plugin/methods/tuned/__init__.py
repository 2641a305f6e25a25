"""The tuned method, which `adapt` uses by default: a Gaussian process whose kernel is learned from the runs.

The model is taken to be a sum of products of orthonormal polynomials, with independent normal coefficients. Their
variances are tuned by likelihood (MacKay 1992, doi:10.1162/neco.1992.4.3.415), and so is the variable in which each
input is expanded. The posterior mean is then a polynomial series, so its statistics are exact. The posterior's spread
gives their errors, and says where to run next. The method is ours. Of the MLSKI paper it keeps the product kernel.

Read in this order:

- `bases`: each input's variables and polynomials, and series of their products;
- `process`: the `prior`, its `kernel`, the `posterior`, and the `tuning` of the one by the other;
- `fitting`: from the runs to a series for each output, its noise, and what it does in the tails;
- `fit`: the series as a `Fit`;
- `blend`: kriging beside the series, where that leaves much unexplained;
- `planning`: a study's `state`, the `planner` and its `stopping` rules, `aiming` at a threshold, and the `final_fit`.

The numbers that could be chosen otherwise are in `constants`, by topic.
"""
