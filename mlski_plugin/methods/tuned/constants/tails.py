"""How far out runs go, and where a fit is held constant. `fitting.holding` has the argument."""

import numpy as np

# The reach of the runs

#: Runs stay within this normal score, beyond which lies a probability of 1e-6, unless the second number's share of a
#: variance lies further out. Models often break or bend out there, and fitting that would cost accuracy everywhere.
USUAL_REACH = 4.75
HEAVY_TAIL_SHARE = 0.01

# Following a fit along a tail

#: The other inputs' scores on each line, off the centre so that no product vanishes.
LINE_SCORES = np.array([0.6, -0.5])
#: Growth is read out to this row of a ray at least, even if the runs end before it, since a slope needs some length.
FEWEST_GROWTH_ROWS = 4
#: How many runs measure the misfit. Its rough size is enough, and each costs an evaluation of the series.
MISFIT_RUNS = 64
#: The runs establish a change whose error is below the first share of it. Below the second it is exact, as for a
#: polynomial model, whose growth may be trusted beyond the runs.
ESTABLISHED_ERROR = 0.03
EXACT_CHANGE_ERROR = 1e-9
#: The largest depth that every variable follows. Further out a fit may be flat, however the model grows.
FOLLOWED_DEPTH = 7.5
#: A long tail rules out some polynomials, which the model may yet hold. The error allows for this many of them.
LACKING_POLYNOMIALS = 3

# Holding

#: A fit may move this many times as far as the growth among the runs accounts for, since that is only estimated.
GROWTH_LEEWAY = 1.5
#: A fit says nothing where its error is over this share of that growth, so a hold begins no further out.
LOST_ERROR = 0.1
#: An excess below this share of the variance is rounding, and no reason to hold an exact fit.
NEGLIGIBLE_EXCESS = 1e-14
#: An input's share of the variance is at most this many times that on its lines, which may all but vanish.
MOST_LINE_SCALING = 1e6
#: No change is established that is over this many times all before it, a quarter of a score further out. A model that
#: grew so fast would have no variance, and a polynomial of high degree that leaves its runs does.
STEEPEST_ESTABLISHED_RISE = 5.0
