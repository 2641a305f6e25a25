"""The numbers that could be chosen otherwise, by topic, each with its reason.

- `kernel`: the prior, the terms that are kept, and the limits on runs, inputs and outputs;
- `tuning`: the search for parameters, variables and a trend;
- `noise`: telling noise from detail, printed digits and rounding;
- `tails`: how far out runs go, and where a fit is held;
- `runs`: the size of a round, stopping, aiming at a threshold, and coverage;
- `failures`: failed runs and cliffs;
- `blend`: kriging beside the series.

After changing one, compare the scores of benchmarks/league.py. Two kinds of number stay beside their code:

- those on which stored files rely: the variables' maps, the polynomials that exist (`MOST`), the number of `DRAWS`,
  and the terms of the prior, whose parameters a checkpoint holds;
- those that only keep a float in range, or count the memory that the code uses.

The factors on the stated errors are in `surrogates.errors`.
"""
