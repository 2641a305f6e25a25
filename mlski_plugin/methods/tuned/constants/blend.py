"""When networks are fitted beside the series, and how much they count."""

# Which outputs get networks

#: Networks get no closer than about this share of the spread, so they are not fitted where the tuned fit is.
BEST_NETWORK_ERROR = 2e-3
#: They take up to this many outputs, features and runs, which bounds the time.
MOST_NETWORK_OUTPUTS = 6
MOST_NETWORK_FEATURES = 40
MOST_NETWORK_RUNS = 2000
#: With fewer runs, the held-out folds are too small to say how much they should count.
FEWEST_NETWORK_RUNS = 25
#: A logarithm is tried if the values span at least this factor. Over less it is nearly linear.
LOGARITHM_SPAN = 2.0

# Their shares and errors

#: The mean of the networks, on all runs, has about this share of the error that one has on its held-out fold.
POOLED_ERROR = 0.8
#: An ensemble with less than this share is dropped, and so is a blend in which all have less than twice as much. It
#: would gain little, and cost the exact statistics.
NEGLIGIBLE_SHARE = 0.05
#: What the tuned fit takes for noise is that, unless the networks' median held-out error is below this share of it.
#: Noise below the second share of the fit's own error hinders neither.
REFUTED_NOISE = 0.3
MINOR_NOISE = 0.3
#: Networks overfit true noise. So it is also refuted if their held-out error is below this share of the tuned fit's.
NETWORKS_AHEAD = 0.9
#: Leave-one-out errors flatter a kernel that was tuned on the same runs, but by less than this factor. A posterior
#: error beyond that comes from far tails, where networks know no better.
MOST_FLATTERY = 15
#: An output keeps its sign if the fit would have it change in this many of the runs, and it does in none. Fewer could
#: be missed by chance.
UNSEEN_CROSSINGS = 2.0
#: Networks may agree and yet be wrong. So at every point, this share of their mean square error is assumed.
COMMON_ERROR_SHARE = 0.3

# Sampled statistics

#: The Sobol' points behind a projection, and behind each value of a main effect. A curve needs many values, so each
#: gets fewer.
PROJECTION_POINTS = 2**14
MAIN_EFFECT_POINTS = 2**10
