"""A tuned kernel, and its features: products of orthonormal polynomials.

    k(x, y) = Σₖ λₖ·Φₖ(x)·Φₖ(y),   Φₖ(x) = Πⱼ φ[kⱼ](tⱼ(xⱼ)),

where tⱼ is input j's variable, and the `prior` gives λₖ. The sum is cut off after the largest λₖ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlski_plugin.grids.index_sets import RowFinder
from mlski_plugin.inputs.marginals import Atoms, Distribution
from mlski_plugin.methods.tuned.bases.functions import Functions, products
from mlski_plugin.methods.tuned.bases.polynomials import MOST, Polynomials, polynomials
from mlski_plugin.methods.tuned.process.prior import Prior
from mlski_plugin.support.arrays import Array, Mask, MultiIndices


@dataclass(frozen=True, eq=False)
class Kernel:
    """A variable for each input, and the prior variances of the polynomials in those variables."""

    distributions: Sequence[Distribution]
    variables: Sequence[str]
    prior: Prior
    #: Terms that the runs have shown to matter. The search for leading terms may miss a lone product.
    kept: Sequence[Sequence[int]] = ()

    @cached_property
    def bases(self) -> list[Polynomials]:
        return list(map(polynomials, self.distributions, self.variables))

    @cached_property
    def _found(self) -> dict[int, tuple[MultiIndices, Array]]:
        return {}

    @cached_property
    def _unordered(self) -> Mask:
        return np.array([isinstance(each, Atoms) and not each.ordered for each in self.distributions])

    def degrees(self, indices: MultiIndices) -> MultiIndices:
        """What the prior goes by. Labels have no order, so every contrast among them counts as degree 1."""
        return np.where(self._unordered, indices.clip(max=1), indices)

    def _with_all_contrasts(self, indices: MultiIndices, count: int) -> MultiIndices:
        for axis in np.flatnonzero(self._unordered):
            raised, contrasts = indices[indices[:, axis] > 0], np.arange(2, self.bases[axis].available(MOST))
            further = np.repeat(raised, len(contrasts), axis=0)
            further[:, axis] = np.tile(contrasts, len(raised))
            indices = np.vstack([indices, further])
            # Main effects stay. Terms of equal variance stay or go together.
            variances = self.prior.variances(self.degrees(indices))
            least = np.sort(variances)[-min(count, len(variances))]
            indices = indices[(variances >= least) | ((indices > 0).sum(axis=1) <= 1)]
        return indices

    def largest(self, count: int) -> tuple[MultiIndices, Array]:
        """The leading terms, and their variances. High degrees are set up only for inputs that reach them."""
        limits = np.where(self._unordered, 2, MOST)
        while count not in self._found:
            indices = self.prior.largest(count, limits)
            kept = np.array(self.kept, dtype=np.uint8).reshape(-1, len(limits))
            indices = np.vstack([indices, kept[(RowFinder(indices)(kept) < 0) & (kept < limits).all(axis=1)]])
            wanted = indices.max(axis=0).astype(np.intp) + 1
            there = np.array([basis.available(each) for basis, each in zip(self.bases, wanted.tolist())])
            if (there == wanted).all():
                indices = self._with_all_contrasts(indices, count)
                variances = self.prior.variances(self.degrees(indices))
                order = np.argsort(-variances, kind="stable")
                self._found[count] = indices[order], variances[order]
            limits = np.where(there < wanted, there, limits)
        return self._found[count]

    def features(self, indices: MultiIndices, x: Array) -> Array:
        """Φₖ at ``(d, N)`` standard points, ``(len(indices), N)``."""
        tops = indices.max(axis=0).tolist()
        return products([basis.values(row, top + 1) for basis, row, top in zip(self.bases, x, tops)], indices)

    def functions(self, indices: MultiIndices) -> list[Functions]:
        tops = indices.max(axis=0).tolist()
        return [
            Functions(distribution, variable, top + 1)
            for distribution, variable, top in zip(self.distributions, self.variables, tops)
        ]
