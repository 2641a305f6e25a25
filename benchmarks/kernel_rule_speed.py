"""Time and memory of the kernel rule, each in a fresh process, beside a sparse Gauss grid of chaospy's."""

from measuring import duration, in_fresh_process, markdown, publish

SETUP = """
import chaospy, mlski_plugin as mlski
dist = chaospy.J(*(chaospy.Uniform(0, 1) if axis % 2 else chaospy.Normal(0, 1) for axis in range({})))
mlski.kernel_rule(3, dist)
"""
#: Inputs, nodes, and the order at which the peer comes nearest to that size.
SIZES = ((8, 100, 2), (8, 1000, 3), (50, 2048, 2))


def rows():
    for dimension, size, order in SIZES:
        setup, peer = SETUP.format(dimension), f"chaospy.generate_quadrature({order}, dist, 'gaussian', sparse=True)"
        ours, _, peak = in_fresh_process(setup, f"mlski.kernel_rule({size}, dist)")
        theirs, *_ = in_fresh_process(setup, peer)
        times = duration(ours), f"{peak / 1e6:,.0f} MB", f"order {order}: {duration(theirs)}", f"{ours / theirs:,.1f}"
        yield dimension, f"{size:,}", *times


if __name__ == "__main__":
    headers = ["inputs", "nodes", "time", "peak of the process", "chaospy's sparse Gauss grid", "our time / theirs"]
    publish("performance", "kernel rule", markdown(list(rows()), headers))
