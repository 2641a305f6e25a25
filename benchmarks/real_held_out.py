"""Six models that played no part in tuning. A change made to suit one of them moves it to the tuning models.

Each function returns a model of one point, and its inputs. They need OpenSeesPy, WNTR, PYPOWER, phreeqpython, QuantLib
and MuJoCo.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from chaospy import Normal, Uniform

from league_held_out import lognormal

# Metres, millimetres and litres a second. A pump and a tower feed two loops.
MAINS = """[JUNCTIONS]
A 10 0
B 14 {homes}
C 18 {shops}
D 16 {works}
E 22 {homes}
F 24 {fire}
[RESERVOIRS]
well {well}
[TANKS]
tower 48 {level} 0 8 12 0
[PIPES]
AB A B 600 300 {new} 0
BC B C 500 200 {old} 0
BD B D 700 200 {new} 0
CE C E 600 150 {old} 0
DE D E 400 150 {old} 0
EF E F 300 150 {new} 0
feed tower C 900 150 {old} 0 CV
[PUMPS]
pump well A HEAD curve SPEED {speed}
[CURVES]
curve 60 55
[OPTIONS]
UNITS LPS
HEADLOSS H-W
ACCURACY 0.00001
[END]
"""

CRATE = """<mujoco>
  <option timestep="0.002" cone="elliptic"/>
  <worldbody>
    <geom type="plane" size="0 0 1" friction="{friction}"/>
    <body pos="0 0 {drop}" euler="0 {tilt} 0">
      <joint type="slide" axis="1 0 0"/> <joint type="slide" axis="0 0 1"/> <joint type="hinge" axis="0 1 0"/>
      <geom type="box" size="{length} 0.2 {height}" friction="{friction}" solref="0.02 {damping}"/>
    </body>
  </worldbody>
</mujoco>"""


def frame():
    """OpenSees: the largest drift (mm) of either storey of a yielding steel frame, under a pulse of ground motion."""
    import openseespy.opensees as ops

    times = np.arange(250) * 0.01

    def model(x):
        peak, period, floor, roof, lower, upper, strength, hardening, damping = x.tolist()
        ops.wipe()
        ops.model("basic", "-ndm", 1, "-ndf", 1)
        ops.node(0, 0.0)
        ops.fix(0, 1)
        for storey, mass, stiffness, share in ((1, floor, lower, 1), (2, roof, upper, 0.65)):
            ops.node(storey, 0.0, "-mass", mass)
            ops.uniaxialMaterial("Steel01", storey, share * strength, stiffness, hardening)
            ops.element("zeroLength", storey, storey - 1, storey, "-mat", storey, "-dir", 1)
        pulse = peak * np.sin(2 * np.pi * times / period) * np.exp(-(((times - 0.8) / 0.5) ** 2))
        ops.timeSeries("Path", 1, "-dt", 0.01, "-values", *pulse)
        ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
        ops.rayleigh(2 * damping * 12, 0.0, 0.0, 0.0)
        ops.constraints("Plain")
        ops.numberer("Plain")
        ops.system("BandGeneral")
        ops.test("NormDispIncr", 1e-10, 50)
        ops.algorithm("Newton")
        ops.integrator("Newmark", 0.5, 0.25)
        ops.analysis("Transient")
        shifts = [(ops.analyze(1, 0.01), ops.nodeDisp(1, 1), ops.nodeDisp(2, 1)) for _ in times]
        failed, first, second = np.transpose(shifts)
        return np.nan if failed.any() else 1e3 * np.abs([first, second - first]).max()

    shaking, masses = [lognormal(3, 0.25), Uniform(0.7, 1)], [Normal(40, 3), Normal(30, 2)]
    steel = [Normal(14e3, 900), Normal(11e3, 700), lognormal(260, 0.08), Uniform(0.02, 0.08)]
    return model, [*shaking, *masses, *steel, Uniform(0.02, 0.05)]


def water_mains():
    """EPANET: the pressure (m) at a hydrant in use. Once it falls far enough, a tower's check valve opens."""
    from wntr.epanet.toolkit import ENepanet

    inputs = {
        "homes": lognormal(9, 0.25),
        "shops": lognormal(10, 0.2),
        "works": Uniform(5, 25),
        "fire": Uniform(10, 25),
        "well": Normal(5, 1),
        "level": Uniform(1, 7),
        "new": Normal(130, 6),
        "old": Normal(100, 9),
        "speed": Uniform(0.92, 1.05),
    }

    def model(x):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "mains.inp")).write_text(MAINS.format(**dict(zip(inputs, x))))
            solver = ENepanet()
            solver.ENopen(str(path), os.devnull, "")
            solver.ENopenH()
            solver.ENinitH(0)
            solver.ENrunH()
            pressure = solver.ENgetnodevalue(solver.ENgetnodeindex("F"), 11)
            solver.ENcloseH()
            solver.ENclose()
        return pressure

    return model, list(inputs.values())


def grid_losses():
    """PYPOWER: the losses (MW) of IEEE's grid of 14 buses, by AC power flow. This one is smooth."""
    from pypower.api import case14, ppoption, runpf

    options = ppoption(VERBOSE=0, OUT_ALL=0)

    def model(x):
        case = case14()
        for buses, factor in zip(([1], [2], [3, 4], [5, 10, 11, 12], [8, 9, 13]), x):
            case["bus"][buses, 2:4] *= factor
        case["gen"][1, 1], case["gen"][0, 5] = x[5:7]
        case["bus"][2, 2] -= x[7]
        case["branch"][:, 2] *= x[8]
        case["branch"][0, 3] *= x[9]
        solved, converged = runpf(case, options)
        return solved["branch"][:, [13, 15]].sum() if converged else np.nan

    loads = [lognormal(1, 0.15) for _ in range(5)]
    return model, [
        *loads,
        Uniform(10, 120),
        Uniform(1.03, 1.07),
        lognormal(25, 0.5),
        Uniform(0.9, 1.2),
        Normal(1, 0.08),
    ]


def mine_water():
    """PHREEQC: the pH of a stream below a mine's acid outflow, which is dosed with lime. Gibbsite may settle."""
    from phreeqpython import PhreeqPython

    solver = PhreeqPython(database="phreeqc.dat").ip

    def model(x):
        acid, aluminium, alkalinity, calcium, celsius, share, lime, pressure = x
        solver.run_string(f"""
            SOLUTION 1; pH {acid}; temp {celsius}; Al {aluminium}; Mg 2; S(6) 5 charge
            SOLUTION 2; pH 7.6; temp {celsius}; Alkalinity {alkalinity}; Ca {calcium}; Na 3; Cl 1 charge
            END
            MIX; 1 {share}; 2 {1 - share}
            REACTION; Ca(OH)2; {lime} mmol
            EQUILIBRIUM_PHASES; Gibbsite 0 0; Calcite 0 0; CO2(g) {pressure} 10
            SELECTED_OUTPUT; -reset false; -pH; -high_precision
            END""")
        return solver.get_selected_output_array()[-1][0]

    stream = [Normal(2, 0.2), Uniform(0.5, 1.2), Uniform(4, 18)]
    return model, [Normal(2.7, 0.1), lognormal(1, 0.3), *stream, Uniform(0.1, 0.3), Uniform(0.1, 0.5), Uniform(-3, -2)]


def american_put():
    """QuantLib: the price of an American put by finite differences. Deep in the money, it is exercised at once."""
    import QuantLib as ql

    today, days = ql.Date(2, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today

    def model(x):
        spot, strike, volatility, rate, dividend, years = x.tolist()
        # The option runs for a year, and the clock is rescaled.
        curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, each * years, days)) for each in (dividend, rate))
        spread = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), volatility * years**0.5, days)
        )
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, spread)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(today, today + 365))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 100, 200))
        return option.NPV()

    market = [lognormal(0.22, 0.25), Uniform(0.02, 0.08), Uniform(0, 0.03)]
    return model, [lognormal(100, 0.12), Uniform(95, 110), *market, Uniform(0.25, 1.5)]


def crate():
    """MuJoCo: how far (m) a crate goes that falls off a moving cart. It lands on an edge, rocks and slides."""
    import mujoco

    inputs = {
        "friction": lognormal(0.4, 0.15),
        "drop": Uniform(0.4, 0.7),
        "tilt": Normal(0, 6),
        "length": Normal(0.3, 0.01),
        "height": Uniform(0.1, 0.16),
        "damping": Uniform(0.6, 1),
    }

    def model(x):
        world = mujoco.MjModel.from_xml_string(CRATE.format(**dict(zip(inputs, x))))
        state = mujoco.MjData(world)
        state.qvel[[0, 2]] = x[-2:]
        mujoco.mj_step(world, state, 1200)
        return state.xpos[1, 0]

    return model, [*inputs.values(), Normal(2.5, 0.3), Normal(0, 0.5)]


HELD_OUT = {each.__name__: each for each in (frame, water_mains, grid_losses, mine_water, american_put, crate)}
