"""Other libraries' surrogates. Each function yields one for each budget, as a function of (d, N) points."""

import warnings

import numpy as np
from scipy.linalg import cho_solve
from scipy.optimize import minimize

from league_problems import BUDGETS, DESIGN_SEED
from speed import tasmanian

MAX_DEGREE = 100
MAX_TERMS, MAX_LARS_TERMS = 3000, 800
# A product of centred inputs vanishes on the nodes below it, so this share of a grid's runs goes by degree alone.
EXPLORING = 0.25
# Tasmanian has no weighted Leja nodes, so an unbounded input gets plain ones on ±reach of its normal score.
# A short reach suits many inputs, and diverges in the tails with few. The rival keeps its better score.
REACHES = (2.0, 4.0)


def designs(case):
    points, values = case.sobol(max(case.budgets), case.design_seed)
    standard = case.standardise(points)
    return [(standard[:budget], values[:budget]) for budget in case.budgets]


def sparse_pce(case):
    """Sparse polynomial chaos: OpenTURNS' polynomials and corrected leave-one-out error (Blatman and Sudret, 2011).

    scikit-learn's orthogonal matching pursuit orders the terms, and its path is validated at lengths a quarter apart.
    OpenTURNS' own LARS validates every step, and can take most of a minute for one basis at 1,000 runs.
    """
    import openturns as ot
    from sklearn.linear_model import orthogonal_mp

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    families = [ot.LegendreFactory() if each.bounded else ot.HermiteFactory() for each in case.variables]

    def fitted(standard, values, norm, size):
        order = ot.HyperbolicAnisotropicEnumerateFunction(case.dimension, norm)
        factory = ot.OrthogonalProductPolynomialFactory(families, order)
        terms = [factory.build(index) for index in range(min(int(size * len(values)), MAX_TERMS))]
        inputs, outputs = ot.Sample(standard), ot.Sample(values[:, None])
        proxy = ot.DesignProxy(inputs, terms)
        columns = np.array(proxy.computeDesign(list(range(len(terms)))))[:, 1:]
        columns -= columns.mean(axis=0)
        # The path ends at an absolute tolerance, so the values are scaled far above it.
        target = 1e9 * (values - values.mean()) / values.std()
        steps = min(len(values) // 2, columns.shape[1])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # An exact fit ends the path early.
            history = orthogonal_mp(columns / np.sqrt(len(values)), target, n_nonzero_coefs=steps, return_path=True)
        path = np.argsort(-np.count_nonzero(history, axis=1))[: history.shape[1]]
        least, kept = np.inf, None
        for length in np.unique(np.geomspace(1, len(path) + 1, 28).round().astype(int)):
            active = [0, *(int(index) + 1 for index in path[: length - 1])]
            method = ot.QRMethod(proxy, active)
            error = ot.CorrectedLeaveOneOut().run(method, outputs)
            if error < least:
                least, kept = error, ([terms[index] for index in active], method.solve(values))
        return least, ot.LinearCombinationFunction(*kept)

    # A basis is the first terms by the q-norm of their degrees, and its size is a multiple of the runs.
    bases = [(norm, size) for norm in (1.0, 0.6) for size in (0.5, 2.0, 6.0)]
    for standard, values in designs(case):
        if len(values) == max(BUDGETS):  # A path is costly here, so only the last winner gets one.
            bases = bases[:1]
        results = {basis: fitted(standard, values, *basis) for basis in bases}
        bases.sort(key=lambda basis, results=results: results[basis][0])
        yield lambda points, best=results[bases[0]][1]: np.ravel(best(case.standardise(points)))


def lars(case):
    """Sparse polynomial chaos wholly by OpenTURNS: LARS, with the basis of the least corrected leave-one-out error."""
    import openturns as ot

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    # The default, an SVD at every step, takes many minutes at 1,000 runs.
    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", "Cholesky")
    families = [ot.LegendreFactory() if each.bounded else ot.HermiteFactory() for each in case.variables]

    def fitted(standard, values, norm, size):
        order = ot.HyperbolicAnisotropicEnumerateFunction(case.dimension, norm)
        factory = ot.OrthogonalProductPolynomialFactory(families, order)
        terms = ot.FixedStrategy(factory, min(int(size * len(values)), MAX_LARS_TERMS))
        selection = ot.LeastSquaresStrategy(
            ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        )
        algorithm = ot.FunctionalChaosAlgorithm(standard, values[:, None], factory.getMeasure(), terms, selection)
        try:
            algorithm.run()
        except (RuntimeError, TypeError):  # Its Cholesky factor fails on a basis of high degree.
            return np.inf, None
        result = algorithm.getResult()
        return min(result.getErrorHistory()), result.getMetaModel()

    bases = [(norm, size) for size in (0.15, 0.5, 2.0) for norm in (1.0, 0.6)]
    for standard, values in designs(case):
        if len(values) == max(BUDGETS):  # A path is costly here, so only the last winner and a small basis get one.
            bases = list({bases[0], (bases[0][0], 0.15)})
        results = {basis: fitted(standard, values, *basis) for basis in bases}
        bases.sort(key=lambda basis, results=results: results[basis][0])
        yield lambda points, best=results[bases[0]][1]: np.ravel(best(case.standardise(points)))


def kriging(case):
    for process in gaussian_processes(case, designs(case), (100, 30, 10)):
        yield lambda points, process=process: process.predict(case.standardise(points))


def kriging_with_logarithm(case):
    """Kriging of the output or of its logarithm, whichever has the smaller leave-one-out error in the output."""

    def left_out(process, values):
        """Each value as the other runs predict it (Dubrule, 1983)."""
        inverse = cho_solve((process.L_, True), np.eye(len(values)))
        return values - values.std() * process.alpha_ / np.diag(inverse)

    plain, patience = designs(case), [100] * len(case.budgets)
    scales = [(np.positive, np.positive), (np.log, np.exp)] if plain[-1][1].min() > 0 else [(np.positive,) * 2]
    fits = [gaussian_processes(case, [(x, forth(y)) for x, y in plain], patience) for forth, _ in scales]
    for (_, values), *processes in zip(plain, *fits):
        errors = [
            np.linalg.norm(back(left_out(process, forth(values))) - values)
            for process, (forth, back) in zip(processes, scales)
        ]
        best, (_, back) = processes[np.argmin(errors)], scales[np.argmin(errors)]
        yield lambda points, best=best, back=back: back(best.predict(case.standardise(points)))


def gaussian_processes(case, samples, patience):
    """scikit-learn's Gaussian process, with a length for each input; Gaussian or Matérn 5/2, by likelihood."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    def fitted(kernel, standard, values, steps):
        def optimizer(objective, start, bounds):
            # L-BFGS-B's first step is the whole gradient. Unscaled, it lands on the bounds and stays there.
            def scaled(theta):
                value, gradient = objective(theta)
                return value / len(values), gradient / len(values)

            options = {"maxfun": steps, "maxls": 6, "ftol": 1e-5}
            found = minimize(scaled, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
            return found.x, found.fun * len(values)

        process = GaussianProcessRegressor(kernel, alpha=0, optimizer=optimizer if steps else None, normalize_y=True)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return process.fit(standard, values)

    def likelihood(process):
        return process.log_marginal_likelihood_value_

    lengths, limits = [1.5 if each.bounded else 3.0 for each in case.variables], (0.02, 1e4)
    # The nugget is a share of the amplitude, so that the matrix stays positive definite as the amplitude grows.
    kernels = [
        ConstantKernel(1, (1e-2, 1e8)) * (shape + WhiteKernel(1e-4, (1e-13, 1)))
        for shape in (RBF(lengths, limits), Matern(lengths, limits, nu=2.5))
    ]
    for (standard, values), steps in zip(samples, patience):
        if len(values) == max(BUDGETS):  # A step is costly here, so only the likelier kernel takes any.
            kernels = [max(kernels, key=lambda kernel: likelihood(fitted(kernel, standard, values, 0)))]
        processes = [fitted(kernel, standard, values, steps) for kernel in kernels]
        best = max(processes, key=likelihood)
        # A warm start never recovers inputs that were switched off. That happens with under ten runs an input,
        # and when the fit is hardly likelier than white noise, which has −1.42 a run.
        if len(values) >= 10 * case.dimension and likelihood(best) > -1.3 * len(values):
            kernels = [process.kernel_ for process in processes]
        yield best


def adaptive_leja(case):
    """The best of the Leja grids of each reach, in hindsight."""
    reaches = REACHES[:1] if all(each.bounded for each in case.variables) else REACHES
    for surrogates in zip(*(leja_grid(case, reach) for reach in reaches)):
        yield max(surrogates, key=case.score)


def leja_grid(case, reach):
    """Tasmanian's Leja grid, one node a level, grown where the surpluses are large (Gerstner and Griebel, 2003).

    Tasmanian proposes the admissible nodes and interpolates. Its own refinements do not weigh a surplus by the
    size of its polynomial, and score less, so the order of its proposals is chosen here.
    """
    library = tasmanian()
    scale = np.array([1.0 if each.bounded else reach for each in case.variables])
    line = library.makeSequenceGrid(1, 1, MAX_DEGREE, "level", "leja")
    nodes = line.getPoints()[:, 0]
    sample = case.standardise(case.sobol(1024, DESIGN_SEED)[0]) / scale
    norms = np.array(
        [np.sqrt(np.mean(line.evaluateHierarchicalFunctions(x[:, None]) ** 2, axis=0)) for x in sample.T.copy()]
    )
    level_of = {node: level for level, node in enumerate(nodes)}

    def multi_indices(points):
        return [tuple(map(level_of.get, point)) for point in points.tolist()]

    def promise(index, sizes):
        """The mean logarithm of the L² sizes of the terms just below. Their maximum scores half a digit less."""
        below = []
        for j, level in enumerate(index):
            if level:
                size = sizes[(*index[:j], level - 1, *index[j + 1 :])]
                if level > 2:  # Every other term of an odd model is zero, so a tenth of the term before counts too.
                    size = max(size, sizes[(*index[:j], level - 2, *index[j + 1 :])] - np.log(10))
                below.append(size)
        return sum(below) / len(below)

    grid = library.makeSequenceGrid(case.dimension, 1, 1, "level", "leja", liLevelLimits=[MAX_DEGREE] * case.dimension)
    grid.loadNeededPoints(case.model(case.physical(grid.getNeededPoints() * scale))[:, None])
    grid.beginConstruction()
    explored = 0
    for budget in BUDGETS:
        while (count := grid.getNumLoaded()) < budget:
            indices = multi_indices(grid.getLoadedPoints())
            weights = norms[np.arange(case.dimension), indices].prod(axis=1)
            sizes = dict(zip(indices, np.log(np.abs(grid.getHierarchicalCoefficients()[:, 0]) * weights + 1e-300)))
            candidates = grid.getCandidateConstructionPoints("level", [1] * case.dimension)
            proposed = multi_indices(candidates)
            ranked = np.argsort([-promise(index, sizes) for index in proposed], kind="stable")
            batch = ranked[: 1 + count // 25]
            if explored < EXPLORING * (count - 2 * case.dimension):
                batch = np.argsort(np.sum(proposed, axis=1), kind="stable")[: len(batch)]
                explored += len(batch)
            chosen = candidates[batch[: budget - count]]
            grid.loadConstructedPoint(chosen, case.model(case.physical(chosen * scale))[:, None])
        yield lambda points: grid.evaluateBatch(case.standardise(points) / scale)[:, 0]
