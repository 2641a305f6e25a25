"""One or more instances of every one-dimensional chaospy distribution."""

import inspect

import chaospy as cp
import numpy as np
from scipy import stats

TWO_CLUSTERS = np.concatenate([np.linspace(-1, 1, 30) ** 3, 12 + np.linspace(-1, 1, 20)])

ARGUMENTS = {
    "Alpha": (3,),
    "Beta": (2, 5, -1, 3),
    "Binomial": (5, 0.3),
    "Burr": (5, 2),
    "DiscreteUniform": (1, 3),
    "DoubleGamma": (2,),
    "DoubleWeibull": (2,),
    "Fisk": (3,),
    "GaussianKDE": (TWO_CLUSTERS,),
    "GaussianMixture": ([[0], [4]], [[[1]], [[0.2]]]),
    "GeneralizedGamma": (2, 1.5),
    "GeneralizedHalfLogistic": (0.5,),
    "Gompertz": (2,),
    "InverseGamma": (5,),
    "Kumaraswamy": (2, 3),
    "LogLaplace": (4,),
    "Mielke": (2, 5),
    "PERT": (0, 1, 4),
    "Pareto1": (3,),
    "Pareto2": (4,),
    "Reciprocal": (1, 100),
    "ScipyStatsDist": (stats.gamma(2),),
    "StudentT": (3,),
    "Triangle": (0, 0.3, 1),
    "Trunc": (cp.Gamma(2), 0.5, 4),
    "TruncNormal": (-1, 2),
    "Add": (cp.Gamma(2), 3),
    "Multiply": (-2, cp.Gamma(2)),
    "Negative": (cp.LogNormal(0, 0.5),),
    "Power": (cp.Uniform(1, 2), 3),
    "Log": (cp.Gamma(3, shift=1),),
    "Log10": (cp.Uniform(1, 100),),
    "Logn": (cp.Uniform(1, 8), 2),
    "UserDistribution": (lambda x: x**2, None, lambda: 0.0, lambda: 1.0),
}
#: Base classes, joints and wrappers of packages that we do not install.
NOT_ONE_DIMENSIONAL = {
    *("Distribution", "SimpleDistribution", "ItemDistribution", "OperatorDistribution", "CopulaDistribution"),
    *("LowerUpperDistribution", "ShiftScaleDistribution", "MeanCovarianceDistribution", "J", "Iid"),
    *("Archimedean", "Clayton", "Gumbel", "Joe", "Nataf", "TCopula", "MvNormal", "MvLogNormal", "MvStudentT"),
    *("OpenTURNSDist", "openturns_dist"),
}
NAMES = sorted(
    name
    for name, kind in vars(cp).items()
    if inspect.isclass(kind) and issubclass(kind, cp.Distribution) and name not in NOT_ONE_DIMENSIONAL
)


def make(name):
    return getattr(cp, name)(*ARGUMENTS.get(name, ()))
