"""Strategies for the inputs and orders that a backend has to serve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hypothesis import strategies as st


@dataclass(frozen=True)
class Input:
    """``shift + scale·family(*shapes)``, in two independent forms: chaospy's and SciPy's."""

    family: str
    shapes: tuple[float, ...] = ()
    shift: float = 0.0
    scale: float = 1.0

    @property
    def discrete(self) -> bool:
        return self.family in ("randint", "binom")

    def standard(self) -> Any:
        """The frozen scipy.stats distribution before the shift and scale."""
        from scipy import stats

        return getattr(stats, self.family)(*self.shapes)

    def chaospy(self) -> Any:
        import chaospy

        shift, scale, end = self.shift, self.scale, self.shift + self.scale
        makers: dict[str, Any] = {
            "uniform": lambda: chaospy.Uniform(shift, end),
            "beta": lambda a, b: chaospy.Beta(a, b, shift, end),
            "triang": lambda mode: chaospy.Triangle(shift, shift + scale * mode, end),
            "norm": lambda: chaospy.Normal(shift, scale),
            "gamma": lambda shape: chaospy.Gamma(shape, scale, shift),
            "lognorm": lambda sigma: chaospy.LogNormal(0, sigma, shift, scale),
            "randint": lambda low, high: chaospy.DiscreteUniform(low, high - 1),
            "binom": chaospy.Binomial,
        }
        return makers[self.family](*self.shapes)


@dataclass(frozen=True)
class Case:
    """One call of a backend."""

    order: int | tuple[int, ...]
    inputs: tuple[Input, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Seeds the arbitrary data.
    seed: int = 0

    @property
    def dist(self) -> Any:
        import chaospy

        return chaospy.J(*(each.chaospy() for each in self.inputs))


def _placed(family: str, *shapes: st.SearchStrategy[float]) -> st.SearchStrategy[Input]:
    def at_scale(scale: float) -> st.SearchStrategy[Input]:
        return st.builds(Input, st.just(family), st.tuples(*shapes), st.floats(-50 * scale, 50 * scale), st.just(scale))

    return (st.just(1.0) | st.floats(1e-3, 1e3)).flatmap(at_scale)


def inputs(kind: str = "any") -> st.SearchStrategy[Input]:
    """Single inputs of a kind that `Quadrature` can declare, from uniform to any."""
    uniform = [_placed("uniform")]
    # A sharper pole would put mass within one float of the bound, where no reference rule can follow.
    bounded = [
        *uniform,
        _placed("beta", st.floats(0.7, 8), st.floats(0.7, 8)),
        _placed("triang", st.floats(0.05, 0.95)),
    ]
    continuous = [
        *bounded,
        _placed("norm"),
        _placed("gamma", st.floats(0.7, 20)),
        _placed("lognorm", st.floats(0.05, 0.6)),
    ]
    discrete = [
        st.builds(Input, st.just("randint"), st.tuples(st.integers(-5, 1), st.integers(3, 25))),
        st.builds(Input, st.just("binom"), st.tuples(st.integers(1, 30), st.floats(0.05, 0.95))),
    ]
    kinds = {
        "uniform": uniform,
        "uniform_or_normal": [*uniform, _placed("norm")],
        "bounded": bounded,
        "continuous": continuous,
        "any": continuous + discrete,
    }
    if kind not in kinds:
        raise ValueError(f"kind={kind!r} must be one of {', '.join(kinds)}")
    return st.one_of(kinds[kind])


@st.composite
def cases(
    draw: st.DrawFn,
    kind: str = "any",
    *,
    max_dimension: int = 3,
    max_order: int = 4,
    anisotropic: bool = False,
    options: st.SearchStrategy[Mapping[str, Any]] | None = None,
) -> Case:
    """Orders and inputs. If ``anisotropic``, some orders are sequences. ``options`` draws the rule's options."""
    drawn = tuple(draw(st.lists(inputs(kind), min_size=1, max_size=max_dimension)))
    order: Any = draw(st.integers(0, max_order))
    if anisotropic and draw(st.booleans()):
        order = tuple(min(order + draw(st.integers(0, 2)), max_order) for _ in drawn)
    return Case(order, drawn, {} if options is None else draw(options), draw(st.integers(0, 2**16)))
