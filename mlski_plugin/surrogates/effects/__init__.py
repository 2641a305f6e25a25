"""The effects of inputs that may depend on each other, by sampling a surrogate.

A `Fit` integrates over its independent variables, which for dependent inputs follow their order. What holds the inputs
themselves fixed is found here, in `shapley` and `main_effects`. Both draw some inputs given the others, by
`Block.conditioning`. For a block without it, the first pairs `neighbours`, and the second weights a sample.
"""
