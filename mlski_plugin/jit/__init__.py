"""The compiled loop of evaluation.

Evaluating a sparse grid is a fixed sequence of four operations on rows of numbers, with one column for each point:
multiply and add, piecewise polynomials, Gaussians, and small matrix products. NumPy has to make a pass through memory
for each. Here the whole sequence runs on 16 points at a time, so that its intermediate rows stay in cache. `program`
lists the operations, and `codegen` makes the machine code that executes them. Where that cannot be done,
`interpreter` executes them in NumPy.

`blocks` is a second, small loop, which writes the nodes and weights of large rules. `machine` has what both share.
"""
