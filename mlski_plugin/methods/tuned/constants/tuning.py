"""The search for the kernel's parameters, each input's variable, and a trend."""

# When to search

#: Variables and trends are searched for whenever the runs have grown by this factor, up to this many. Beyond that, only
#: the chosen kernel's parameters move, one step a round, which keeps the time down.
SEARCH_GROWTH = 1.6
MOST_SEARCHED_RUNS = 330
#: Many new runs are taken in stages that grow by this factor. While runs are few, the last is short: a kernel that
#: meets them all at once may settle in a poor optimum. That gains 0.1 digits at 100 runs, and 0.5 on the borehole.
STAGE_GROWTH = 1.7
LAST_STAGE_GROWTH = 1.25
#: Beyond this many inputs, neither variables nor trends are searched for, which would be slow.
MOST_SEARCHED_INPUTS = 40

# The parameters

#: The steps in each search, and in each round while runs are few. Few will do, since each round starts from the last.
TUNING_STEPS = 3
#: Steps go on while each adds this to each run's log-likelihood, which lowers the error by a quarter.
LARGE_GAIN_PER_RUN = 0.3
#: Each step is damped as if this share of the data said to stay, which bounds it where a coefficient is exactly zero.
STEP_DAMPING = 0.03

# The variables

#: Variables are compared on the polynomials below this degree, which hold most of a fit and are cheap to convert.
COMPARED_DEGREES = 12
#: Another variable is tried only if it promises this much log-likelihood, since each trial costs a fit.
VARIABLE_PROMISE = 1.0
#: The variables for rough models are tried while the cross-validated error is over this share of the spread. A model
#: that is fitted more closely is smooth.
ROUGH_ERROR = 3e-3

# The trend

#: A trend must lower the cross-validated error to this share. One that wins by chance misstates the noise.
TREND_ADVANTAGE = 0.8
#: A trend needs the logarithm to within this. A rougher one may run away between the runs, and kriging suits it better.
TREND_LOG_ERROR = 0.03
#: A trend is fitted to the same runs as the rest, which so looks better than it is. Errors are widened as if each
#: input's factor had used up this many runs. On real solvers, that matches the shortfall at 50, 100 and 300 runs.
TREND_RUNS_PER_INPUT = 6
#: Beyond the runs, a trend may be this many times as steep as among them. Unlimited, its exponential would overflow.
TREND_STEEPENING = 1.5
