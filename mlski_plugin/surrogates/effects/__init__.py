"""The effects of inputs that may depend on each other, by sampling a surrogate.

A `Fit` integrates over its independent variables, which for dependent inputs follow their order. What holds the inputs
themselves fixed is found here: `conditioning` draws some inputs given the others, for `shapley` and `main_effects`.
"""
