"""When kriging is fitted beside the series, and how much it counts."""

# Which outputs get kriging

#: Not those that the tuned fit has to within this share of their spread. Sampled statistics would gain nothing there.
CLOSE_ENOUGH = 2e-3
#: It takes up to this many outputs, features and runs, which bounds the time.
MOST_KRIGING_OUTPUTS = 6
MOST_KRIGING_FEATURES = 40
MOST_KRIGING_RUNS = 2000
#: With fewer runs, the folds are too small to show its error.
FEWEST_KRIGING_RUNS = 25

# Its share and errors

#: With less than this share it is dropped. It would gain little, and cost the exact statistics.
LEAST_SHARE = 0.2
#: One error is clearly below another if it is under this share of it.
CLEAR_LEAD = 0.9
#: Kriging confirms noise if that is this share of its leave-one-out error. True noise gives over 0.85, and the kinks
#: of real solvers under 0.55 from 100 runs on.
NOISE_DOMINATES = 0.8
#: Leave-one-out errors flatter a kernel that was tuned on the same runs, but by less than this factor. A posterior
#: error beyond that comes from far tails, where kriging knows no better.
MOST_FLATTERY = 15
#: An output keeps its sign if the fit would have it change in this many of the runs, and it does in none. Fewer could
#: be missed by chance.
UNSEEN_CROSSINGS = 2.0
#: The draws may agree at a point and yet be wrong. So this share of their mean square is added everywhere.
COMMON_ERROR_SHARE = 0.3

# Its part in choosing runs

#: Kriging chooses its share of a round while both fits' errors are over this share of the spread.
STEERED_ERROR = 3e-3
#: That takes as many runs as it has parameters, which is four a feature. With fewer, it may follow axes that are not
#: there.
STEERING_RUNS_PER_FEATURE = 4
#: Once it has lost, or is within that error, it is not fitted again until the runs have grown by this factor.
RESTING_GROWTH = 2.5

# Sampled statistics

#: The Sobol' points behind a projection, and behind each value of a main effect. A curve needs many values, so each
#: gets fewer.
PROJECTION_POINTS = 2**14
MAIN_EFFECT_POINTS = 2**10
