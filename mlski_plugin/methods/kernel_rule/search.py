"""Find the nodes and weights of least error, in the standard variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from hashlib import sha256

import numpy as np

from mlski_plugin.methods.kernel_rule.arithmetic import rounded
from mlski_plugin.methods.kernel_rule.descent import descend
from mlski_plugin.methods.kernel_rule.exactness import make_exact
from mlski_plugin.methods.kernel_rule.kernel import Gram, Kernel, amplitudes
from mlski_plugin.methods.kernel_rule.variables import Variables
from mlski_plugin.support.arrays import Array, Mask
from mlski_plugin.support.progress import progress_bar

#: The search takes as many steps as this many multiplications pay for, within limits.
_MOST_WORK, _FEWEST_STEPS, _MOST_STEPS = 10**9, 40, 150
#: Kept points that are this close to each other's mirror images form a pair.
_MIRRORED = 1e-9
#: How many rules of each kind a process keeps.
_REMEMBERED = 256
_made: dict[tuple[object, ...], tuple[Array, Array]] = {}


def _steps(kernel: Kernel, size: int) -> Iterator[int]:
    """As many steps as the size can afford. A clock would make the rule depend on the machine."""
    work = size * size * (1 + kernel.paired) * (len(kernel.variables) + 4)
    count = min(max(_MOST_WORK // work, _FEWEST_STEPS), _MOST_STEPS)
    with progress_bar(count, "step") as bar:
        for step in range(count):
            yield step
            bar.update(1)


def _moved(kernel: Kernel, start: Array, free: Mask) -> Array:
    """The points, after the ``free`` ones have gone downhill."""
    variables = kernel.variables

    def error(u: Array) -> tuple[float, Array]:
        x, stretch = variables.folded(u)
        gram = Gram(kernel, np.where(free, x, start))
        return gram.error, gram.gradient() * stretch * free

    if not start[:, free].size:
        return start
    found = descend(error, variables.unfolded(start), _steps(kernel, len(free)))
    return np.where(free, variables.folded(found)[0], start)


def _positive_weights(kernel: Kernel, x: Array) -> Array:
    """The best weights, once the points whose weights would be negative are left with none."""
    used = np.arange(x.shape[1])
    while True:
        discrete = None if kernel.discrete is None else kernel.discrete[np.ix_(used, used)]
        weights = Gram(replace(kernel, discrete=discrete), x[:, used]).weights
        if weights.min() >= 0:
            everywhere = np.zeros(x.shape[1])
            everywhere[used] = weights
            return everywhere
        used = used[weights > 0]


def _mirrored(x: Array, size: int) -> Array:
    """Each point followed by its mirror image. Of an odd size, the first point is the centre, and comes once."""
    return np.stack([x, -x], axis=-1).reshape(len(x), 2 * x.shape[1])[:, size % 2 :]


def _free_pairs(size: int) -> Mask:
    return np.arange((size + 1) // 2) >= size % 2


@lru_cache(maxsize=_REMEMBERED)
def _pairs(variables: Variables, size: int) -> tuple[Kernel, Array]:
    kernel, free = Kernel(variables, amplitudes(len(variables), size), paired=True), _free_pairs(size)
    return kernel, _moved(kernel, variables.latin_hypercube(len(free)) * free, free)


def _without_nearest(x: Array, kept: Array, signs: tuple[int, ...] = (1,)) -> Array:
    """The points x, less the nearest to each kept one, which may lack the last variables."""
    for point in rounded(kept, 16).T:
        # On this grid the sums are exact, so ties fall alike on every machine.
        distances = [np.square(rounded(x[: len(point)], 16) - sign * point[:, None]).sum(axis=0) for sign in signs]
        x = np.delete(x, np.min(distances, axis=0).argmin(), axis=1)
    return x


def gaps(variables: Variables, kept: Array, new: int) -> Array:
    """A start for `rule_around`: those nodes of a rule of the full size that no kept point stands in for."""
    size = kept.shape[1] + new
    return _without_nearest(_mirrored(_pairs(variables, size)[1], size), kept)


@lru_cache(maxsize=_REMEMBERED)
def symmetric_rule(variables: Variables, size: int, degree: int) -> tuple[Array, Array]:
    """Nodes in pairs ±x. That makes odd functions exact, and takes less than half the time of free nodes."""
    kernel, x = _pairs(variables, size)
    x, totals = make_exact(variables, x, _positive_weights(kernel, x), _free_pairs(size), degree, paired=True)
    return _mirrored(x, size), np.repeat(totals / (1 + _free_pairs(size)), 2)[size % 2 :]


def rule_around(kernel: Kernel, start: Array, free: Mask, degree: int) -> tuple[Array, Array]:
    """A rule some of whose coordinates are settled: all of a point that is not ``free``, and the discrete ones."""
    arrays = (kernel.amplitudes, np.empty(0) if kernel.discrete is None else kernel.discrete, start, free)
    key = (kernel.variables, kernel.paired, degree, *(sha256(each.tobytes()).digest() for each in arrays))
    if (rule := _made.get(key)) is None:
        # Settled coordinates are the user's, and their last bits may differ between machines.
        x = np.where(free, _moved(kernel, np.where(free, start, rounded(start, 16)), free), start)
        rule = _made[key] = make_exact(kernel.variables, x, _positive_weights(kernel, x), free, degree, kernel.paired)
        for oldest in list(_made)[:-_REMEMBERED]:
            _made.pop(oldest, None)
    return rule


def symmetric_rule_around(variables: Variables, kept: Array, new: int, degree: int) -> tuple[Array, Array] | None:
    """The new nodes, and the weights of all, if they can stay in pairs ±x: as when one of our own rules grows."""
    old, order = kept.shape[1], np.lexsort(rounded(kept, 16))
    ranked, centred = kept[:, order], (old + new) % 2
    if not new or (old % 2 and new % 2) or np.abs(ranked + ranked[:, ::-1]).max(initial=0) > _MIRRORED:
        return None
    (kernel, x), halves, settled = _pairs(variables, old + new), ranked[:, : old // 2], centred + old // 2
    start = np.hstack([x[:, :centred], halves, _without_nearest(x[:, centred:], halves, (1, -1))])
    x, totals = rule_around(kernel, start, np.arange(start.shape[1]) >= settled, degree)
    centre, of_kept, of_new = totals[:centred], totals[centred:settled] / 2, totals[settled:] / 2
    weights = np.concatenate([of_kept, centre[: old % 2], of_kept[::-1], centre[: new % 2], np.repeat(of_new, 2)])
    weights[order] = weights[:old].copy()
    return np.hstack([x[:, : new % 2], _mirrored(x[:, settled:], 0)]), weights
