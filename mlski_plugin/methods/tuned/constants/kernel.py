"""The prior on the coefficients, and how much of it the posterior keeps."""

import numpy as np

# The prior

#: Past the low degrees, a term's log variance falls at least this much with each degree. Otherwise terms that no run
#: has met could take over.
LEAST_DECAY = 0.04
#: The log multinomial, which favours mixed terms, levels off here for the same reason.
LARGEST_MULTINOMIAL = 10.0
#: The prior standard deviations of the parameter for a pair of inputs; and of those for more than one raised input,
#: more than two, each further one, and the multinomial. All have the mean 0, so the runs decide what interacts.
PAIR_DEVIATION = 2.0
JOINT_DEVIATIONS = (2.0, 1.0, 0.5, 0.5)
#: The degrees of freedom of the parameters' own prior. Its heavy tails let a few inputs, or pairs, stand far out.
PARAMETER_FREEDOM = 4
#: Only pairs among this many of the strongest inputs get a parameter, since their number grows as the square.
MOST_PAIRED_INPUTS = 20

# The posterior

#: The kernel is cut off after this many terms a run, but no fewer than the second number. The terms that the runs
#: cannot determine are what give the fit its error.
TERMS_PER_RUN = 3
FEWEST_TERMS = 600
#: This many of the largest interactions stay whatever their prior variance, as the search may miss a lone product.
KEPT_INTERACTIONS = 32
#: The nuggets that are tried, as shares of the largest singular value: from rounding error to noise alone.
RELATIVE_NUGGETS = 10.0 ** np.arange(-15.0, 0.6, 0.125)
#: Outputs whose nuggets are within this many rungs, a factor of 3, share their draws of the error. That saves memory.
RUNGS_ALIKE = 4

# Least squares, for many runs

#: The most runs in one Gaussian process, whose time grows as their cube. Beyond that, the second number of them tune
#: the kernel, and all are fitted by least squares.
MOST_SCATTERED = 1400
PILOT_RUNS = 1000
#: How many terms least squares fits, at a cost of their square a run, and how many after them stand for its error.
REGRESSION_TERMS = 2500
OMITTED_TERMS = 500

# Many inputs or outputs

#: The most inputs. The kernel has some twenty parameters for each.
MOST_INPUTS = 200
#: Up to this many real outputs get a kernel each. To save time, more share one, which this many principal components
#: steer.
SEPARATE_KERNELS = 6
#: The principal components are those of at most this many outputs, evenly spaced, so that a field costs no more.
COMPONENT_OUTPUTS = 2000
#: The likeliest shared kernel may serve some outputs to rounding, and take others for noise. Those get kernels of their
#: own if their relative error is this many times the best one's, and over the second number.
NEGLECTED_RATIO = 100
NEGLECTED_ERROR = 1e-4
#: Neglected outputs are split off at most this often, which bounds the time.
MOST_SPLITS = 8
