"""Six models on other libraries' solvers, which were used in tuning.

Each function returns a model of one point, and its inputs. They need Cantera, pvlib, scikit-fem and CoolProp.
"""

from pathlib import Path

import numpy as np
from chaospy import Normal, Uniform
from scipy import linalg

from league_held_out import lognormal


def ignition():
    """Cantera: ignition delay of hydrogen in air (ms), near the second explosion limit, with 7 uncertain rates."""
    import cantera as ct

    gas = ct.Solution("h2o2.yaml", transport_model=None)
    factors = {  # A rate is within this factor at 2 sigma.
        "H + O2 <=> O + OH": 1.2, "H + O2 + N2 <=> HO2 + N2": 1.3, "H2 + O <=> H + OH": 1.3,
        "H2 + OH <=> H + H2O": 1.3, "H + HO2 <=> H2 + O2": 2, "H + HO2 <=> 2 OH": 2, "H + H2O2 <=> H2 + HO2": 3,
    }  # fmt: skip
    reactions = [gas.reaction_equations().index(each) for each in factors]

    def model(x):
        for reaction, factor in zip(reactions, x[3:]):
            gas.set_multiplier(factor, reaction)
        gas.TPX = x[0], x[1] * ct.one_atm, {"H2": 2 * x[2], "O2": 1, "N2": 3.76}
        reactor = ct.IdealGasReactor(gas, clone=False)
        network, now = ct.ReactorNet([reactor]), (0.0, x[0])
        network.rtol = 1e-8
        while now[1] < x[0] + 400:
            before, now = now, (network.step(), reactor.T)
        return 1e3 * np.interp(x[0] + 400, [before[1], now[1]], [before[0], now[0]])

    return model, [
        Normal(1050, 15),
        Uniform(1.5, 2.5),
        Uniform(0.7, 1.3),
        *(lognormal(1, np.log(f) / 2) for f in factors.values()),
    ]


def solar():
    """pvlib: a year's AC energy (kWh per kW of inverter) in Greensboro, hour by hour, with clipping."""
    import pvlib

    weather, site = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", coerce_year=1990)
    weather = weather[weather.ghi > 0]
    times = weather.index - np.timedelta64(30, "m")
    sun = pvlib.solarposition.get_solarposition(times, site["latitude"], site["longitude"])
    angles, extra = sun[["apparent_zenith", "azimuth"]].to_numpy().T, pvlib.irradiance.get_extra_radiation(times).values
    light, air = weather[["dni", "ghi", "dhi"]].to_numpy(float).T, weather[["temp_air", "wind_speed"]].to_numpy().T

    def model(x):
        tilt, azimuth, albedo, bias, cooling, gamma, size, loss = x
        plane = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, *angles, *(bias * light), dni_extra=extra, albedo=albedo, model="haydavies"
        )["poa_global"]
        direct = pvlib.pvsystem.pvwatts_dc(plane, pvlib.temperature.faiman(plane, *air, u0=cooling), size, gamma)
        return pvlib.inverter.pvwatts(direct * (1 - loss), 1 / 0.96).sum()

    return model, [
        Uniform(10, 40),
        Uniform(140, 220),
        Uniform(0.1, 0.4),
        Normal(1, 0.04),
        Normal(25, 2.5),
        Normal(-37e-4, 3e-4),
        Uniform(1.2, 1.6),
        Uniform(0.05, 0.15),
    ]


def aquifer():
    """scikit-fem: drawdown at a point under even pumping. log K has 12 Karhunen-Loeve terms, sigma 1, length 0.3."""
    import skfem
    from skfem.helpers import dot, grad
    from skfem.models import unit_load

    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP1())
    line = np.linspace(0, 1, 65)
    sizes, modes = (each[..., ::-1] for each in linalg.eigh(np.exp(-np.abs(line - line[:, None]) / 0.3)))
    modes = modes * np.sign(modes[0]) * np.sqrt(sizes)
    pairs = sorted(np.ndindex(8, 8), key=lambda pair: -sizes[pair[0]] * sizes[pair[1]])[:12]
    east, north = np.array(basis.global_coordinates())
    terms = np.array([np.interp(east, line, modes[:, i]) * np.interp(north, line, modes[:, j]) for i, j in pairs])
    form = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    load, edge, probe = unit_load.assemble(basis), basis.get_dofs().all(), basis.probes(np.array([[0.3], [0.6]]))

    def model(x):
        stiffness = form.assemble(basis, k=np.exp(np.tensordot(x, terms, 1)))
        return (probe @ skfem.solve(*skfem.condense(stiffness, load, D=edge)))[0]

    return model, [Normal(0, 1) for _ in range(12)]


def membrane():
    """scikit-fem: the second eigenfrequency (Hz) of a nearly square membrane with a patch. Modes 2 and 3 veer."""
    import skfem

    basis = skfem.Basis(skfem.MeshTri.init_sqsymmetric().refined(3), skfem.ElementTriP1())
    free = np.ix_(*[basis.complement_dofs(basis.get_dofs())] * 2)
    tension = skfem.BilinearForm(lambda u, v, w: u.grad[w.axis] * v.grad[w.axis])
    along = [tension.assemble(basis, axis=axis).toarray()[free] for axis in (0, 1)]
    mass = skfem.BilinearForm(
        lambda u, v, w: (1 + w.m * np.exp(-((w.x[0] - w.a) ** 2 + (w.x[1] - w.b) ** 2) / 0.02)) * u * v
    )

    def model(x):
        width, height, warp, weft, density, patch, a, b = x
        inertia = density * mass.assemble(basis, m=patch, a=a, b=b).toarray()[free]
        stiffness = warp / width**2 * along[0] + weft / height**2 * along[1]
        return np.sqrt(linalg.eigh(stiffness, inertia, eigvals_only=True, subset_by_index=[1, 1])[0]) / (2 * np.pi)

    return model, [
        Uniform(0.98, 1.02),
        Uniform(0.98, 1.02),
        lognormal(2000, 0.1),
        lognormal(2000, 0.1),
        Normal(0.25, 0.005),
        Uniform(0, 1),
        Uniform(0.2, 0.8),
        Uniform(0.2, 0.8),
    ]


def heat_pump():
    """CoolProp: the heating COP of a propane cycle."""
    import CoolProp as cp

    state = cp.AbstractState("HEOS", "Propane")

    def at(pair, first, second):
        state.update(pair, first, second)
        return state

    def model(x):
        source, sink, superheat, subcooling, efficiency, drop, loss = x
        low, high = at(cp.QT_INPUTS, 1, source).p(), at(cp.QT_INPUTS, 0, sink).p()
        inlet, entropy = at(cp.PT_INPUTS, low * (1 - drop), source + superheat).hmass(), state.smass()
        work = (at(cp.PSmass_INPUTS, high, entropy).hmass() - inlet) / efficiency
        return (inlet + work * (1 - loss) - at(cp.PT_INPUTS, high, sink - subcooling).hmass()) / work

    return model, [
        Normal(270, 4),
        Uniform(308, 333),
        Uniform(3, 10),
        Uniform(1, 8),
        Normal(0.7, 0.03),
        Uniform(0, 0.05),
        Uniform(0.02, 0.1),
    ]


def neuron():
    """Hodgkin and Huxley's axon under SciPy's LSODA: time (ms) to the first spike after a current step, at most 20."""
    from math import exp

    from scipy.integrate import odeint
    from scipy.interpolate import CubicSpline

    times = np.linspace(0, 1, 101)

    def slope(state, _, current, capacity, sodium, potassium, leak, e_sodium, e_potassium, celsius):
        v, m, h, n = state.tolist()
        pace = 3 ** ((celsius - 6.3) / 10)
        return (
            (current - sodium * m**3 * h * (v - e_sodium) - potassium * n**4 * (v - e_potassium) - leak * (v + 54.4))
            / capacity,
            pace * (0.1 * (v + 40) / (1 - exp(-(v + 40) / 10)) * (1 - m) - 4 * exp(-(v + 65) / 18) * m),
            pace * (0.07 * exp(-(v + 65) / 20) * (1 - h) - h / (1 + exp(-(v + 35) / 10))),
            pace * (0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)) * (1 - n) - 0.125 * exp(-(v + 65) / 80) * n),
        )

    def model(x):
        state = [-65, 0.0529, 0.5961, 0.3177]
        for start in range(20):
            path = odeint(slope, state, times, tuple(map(float, x)), rtol=1e-9, atol=1e-9)
            if path[:, 0].max() > 0:
                return start + CubicSpline(times, path[:, 0]).roots(extrapolate=False)[0]
            state = path[-1]
        return 20.0

    return model, [
        Uniform(7, 15),
        *(lognormal(each, 0.1) for each in (1, 120, 36, 0.3)),
        Normal(50, 2),
        Normal(-77, 1.5),
        Uniform(4, 10),
    ]


TUNING = {each.__name__: each for each in (ignition, solar, aquifer, membrane, heat_pump, neuron)}
