"""The kernel rule: quadrature of any size, with optimised nodes and positive weights.

A kernel says what a typical model looks like. For any nodes, it gives the best weights and the mean square error of the
rule that they make (Briol and others, *Probabilistic integration*, arXiv:1512.00933). We move the nodes to lower that
error, and then nudge the rule until it is exact for polynomials, which is the aim of Keshavarzzadeh, Kirby and
Narayan's *designed quadrature* (arXiv:1804.06501). This rule is ours. It is not in the MLSKI paper.

Read in this order:

- `kernel`: the kernel, and the error and its gradient;
- `search`: from a start to the nodes and weights, with `descent` to move them and `exactness` to finish;
- `rule`: the user's inputs, as the standard `variables` and the `discrete` ones;
- `backend` and `planner`: the rule in chaospy, in `fit` and in a study;
- `arithmetic`: why every machine finds the same rule.

Users make a rule again days later to get its weights, so its nodes are a released format. The search is chaotic: any
change to a constant, or to the order of a sum, moves all of them. A better rule needs a new name.
"""
