"""Kriging along learned axes: a second kind of fit, for models that polynomials in the inputs cannot follow.

A real model often bends, saturates or switches along a few mixtures of its inputs, such as load over strength. This
Gaussian process learns two such axes with its kernel (after Vivarelli and Williams 1999, *Discovering hidden features
with Gaussian processes regression*), and a warp of the output (after Snelson and others 2004, *Warped Gaussian
processes*). All of it is set by likelihood, so nothing is left to choose.

This folder knows only tables of numbers. `methods.tuned.blend` feeds it, and decides how much it counts.

Read in this order:

- `kernel` and `warp`: what is learned;
- `likelihood`: how it is learned;
- `process`: one fit to some runs, which may be clipped;
- `jackknife`: that fit to all runs, with draws of its error.
"""
