"""MLSKI: multilevel sparse kernel-based interpolation, and quadrature by the interpolant's integral.

The paper is Dong, Georgoulis, Levesley and Usta, *Fast multilevel sparse Gaussian kernels for high-dimensional
approximation and integration* (arXiv:1501.03296). Files are in this folder, and tests in tests/methods/multilevel.

- §2, SKI, the combination formula (3): `rules/stepwise.py`; `test_ski_equals_the_transcription`.
- §2, the MLSKI algorithm: `rules/stepwise.py` step by step, and `rules/design.py` as the one hierarchical sum that the
  steps add up to; `test_mlski_classic_equals_the_transcription`.
- §3, 1-D cardinal functions: `cardinals/gaussians.py`, `cardinals/interval.py`;
  `test_values_and_integrals_match_mpmath`.
- §4, Lemma 1, which counts multi-indices: `rules/counting.py`; `test_the_lemma_equals_enumeration`.
- §4, Theorem 1, that SKI interpolates if the kernel is a tensor product: `rules/design.py` rests on it;
  `test_only_a_tensor_kernel_interpolates`, `test_the_alternating_sum_in_the_proof_vanishes`, `test_conformance`.
- §5, the quadrature weights: `rules/smolyak.py`; `test_weights_equal_chaospys_assembly_of_the_1d_rules`.
- §5.1, the four tables: `test_a_row_of_the_papers_tables`.

The rest is ours: the default rule's polynomials, non-uniform inputs, statistics beyond the mean, and adaptivity.
docs/method.md derives the hierarchical sum, and lists the paper's misprints. Our ``order`` is the paper's n − 1.

Read in this order: `cardinals/` for one input, `rules/` for the grid and its weights, `interpolant/` for values and
statistics, `backend.py` for the plugin, and `fixed_order.py` and `adaptive/` for studies.
"""
