"""Regions that a fit leaves out: where the model fails, and beyond a cliff."""

# Failed runs

#: The prior standard deviations of the constant, of each score's coefficient, and of each square's. Squares are held
#: back, since most failures lie beyond one plane, and a curved boundary takes many more runs to place.
REGION_DEVIATIONS = (100.0, 10.0, 0.3)
#: How many points estimate a region's probability. Their scatter is then small beside the doubt about its boundary.
REGION_SAMPLES = 20_000
#: No run is placed beyond this normal score, so one that is there lies on a bound.
SCORE_ON_BOUND = 7.0
#: Failures are worth a warning from this probability on, since the statistics then rest on a guess there.
LIKELY_FAILURE = 0.01

# Cliffs

#: The runs beyond a cliff are at most this share of all, and stand for at most the second probability. A likelier
#: region is too much of the model to leave out.
CLIFF_RUN_SHARE = 0.25
CLIFF_PROBABILITY = 0.01
#: They are parted from the others by this many times the others' range, and by the second times their own. The runs in
#: a steep tail are far from each other too.
CLIFF_GAP_TO_BULK = 0.75
CLIFF_GAP_TO_OWN = 4.0
#: It takes this many of them to tell a cliff from a steep tail, or two that are equal.
FEWEST_CLIFF_RUNS = 3
#: Outputs are examined if they are this few. Among many, one would show a gap by chance and cost all their runs.
MOST_CLIFF_OUTPUTS = 6
#: A lone run is an outlier if it is this many times the others' range from them. A steep tail stays below that.
OUTLIER_GAP = 3.0
