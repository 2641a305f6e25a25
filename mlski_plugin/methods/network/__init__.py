"""Small neural networks: a second kind of fit, for models that polynomials along the inputs' axes cannot follow.

A hidden unit bends along any direction, so a few of them follow an oblique kink or a saturation. Each layer sees the
inputs and all earlier layers, so a network grows at most linearly in the tails. Its weights have normal priors, whose
variances are set by the evidence (MacKay 1992, doi:10.1162/neco.1992.4.3.448). So nothing is left to choose.

This folder knows only tables of numbers. `methods.tuned.blend` feeds it, and decides how much it counts.

Read in this order:

- `layers`: a network's value, and its derivatives;
- `training`: the most probable weights, and their prior variances;
- `ensemble`: several networks, each of which first predicts runs that it has not seen.
"""
