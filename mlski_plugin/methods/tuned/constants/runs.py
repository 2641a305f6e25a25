"""How many runs a study makes, where, and when it stops."""

# Rounds

#: The first round runs each label of a categorical input at least this often. No other label speaks for it.
RUNS_PER_LABEL = 3
#: With more inputs than this, scattered runs are slow to find a product of a few. So each is also moved in turn.
MOST_UNSCREENED_INPUTS = 20
#: A round adds this share of the runs so far: less while runs are few and fits are cheap, then more.
EARLY_ROUND_SHARE = 0.25
LATE_ROUND_SHARE = 0.6
#: A round picks from this many candidates, or from three for each of its points. The time grows as their cube.
ROUND_CANDIDATES = 500

# Stopping

#: The runs must be this many times the first round's, so that some which the kernel has not seen can contradict it.
CONFIRMING_GROWTH = 1.5
#: How many runs a constant model gets to show otherwise, since it may vary only in a small region.
FEWEST_CONSTANT_RUNS = 200
#: A study without a budget ends here, since a rough model may never meet its tolerance.
MOST_UNBUDGETED_RUNS = 2**17

# Aiming at a threshold

#: The most outputs with a threshold. Each has a search of its own in every round.
MOST_THRESHOLDS = 6
#: Sampling leaves about this relative error in a small probability, so no smaller one is sought.
FINEST_PROBABILITY_RTOL = 0.03
#: Each round moves the next, so rounds are short: this share of `batch`, or the second share of the runs so far.
AIMED_BATCH_SHARE = 0.25
AIMED_ROUND_SHARE = 0.1
#: The search covers what is within this many standard errors of the event, which is how it finds further branches.
PLAUSIBLE_ERRORS = 2.0
#: The points in each stage of subset simulation, and how many searches there are. One alone may lose a branch.
STAGE_POINTS = 2**11
SUBSET_SEARCHES = 2
#: How many rounds in a row must meet the tolerance, so that new runs have had the chance to contradict it.
STEADY_ROUNDS = 2

# Whether the user's own runs cover the inputs

#: Runs are blind to a function if its mean square at them is below this share of that over the distribution. A random
#: sample gives about 0.1, and runs on a third of one input's range give 0.001.
BLIND_SHARE = 3e-3
#: A kind of term is examined only with this many runs for each, and this many more. Fewer miss some by chance.
COVERAGE_RUNS_PER_TERM = 2
COVERAGE_SPARE_RUNS = 8
#: Pairs are examined up to this many terms, and on at most this many runs, which bounds the time.
MOST_COVERAGE_TERMS = 500
MOST_COVERAGE_RUNS = 4000
