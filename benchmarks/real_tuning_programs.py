"""Five more models that were used in tuning, mostly on solvers that are programs of their own.

Each function returns a model of one point, and its inputs. They need ngspice, CalculiX's ccx and swmm-toolkit.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from chaospy import Normal, Uniform
from scipy.integrate import solve_bvp
from scipy.optimize import linprog

from league_held_out import lognormal

SUPPLY = """Bridge rectifier, reservoir capacitor, Zener diode and pass transistor
Vmains a b SIN(0 {peak} 50)
Rwinding a c {winding}
Rfloat b 0 1Meg
D1 c raw rectifier
D2 b raw rectifier
D3 0 c rectifier
D4 0 b rectifier
Creservoir raw 0 {reservoir} IC=14
Rbias raw base {bias}
Dzener 0 base zener
Qpass raw base out power
Rload out 0 {load}
.model rectifier D(IS=14n N=1.98 RS=0.034 CJO=26p)
.model zener D(IS=1n RS=3 BV={zener} IBV=5m)
.model power NPN(IS=1p BF={gain} VAF=100 IKF=3 RB=2 RC=0.2 XTB=1.5)
.temp {celsius}
.options reltol=1e-5
.tran 0.2m 40m uic
.meas tran lowest MIN v(out) FROM=30m TO=40m
.end
"""

PIPE = """*NODE
{nodes}
*ELEMENT, TYPE=CAX8R, ELSET=WALL
{elements}
*NSET, NSET=BORE
1
*NSET, NSET=ENDS
{ends}
*MATERIAL, NAME=STEEL
*ELASTIC
{young:.9g}, {poisson:.9g}
*PLASTIC
{strength:.9g}, 0
{hardened:.9g}, 1
*SOLID SECTION, ELSET=WALL, MATERIAL=STEEL
*BOUNDARY
ENDS, 2, 2
*STEP
*STATIC
1, 1
*DLOAD
1, P4, {pressure:.9g}
*NODE PRINT, NSET=BORE
U
*END STEP
"""

POND = """[OPTIONS]
FLOW_UNITS LPS
INFILTRATION HORTON
FLOW_ROUTING DYNWAVE
START_DATE 06/01/2020
END_DATE 06/01/2020
END_TIME 03:00:00
WET_STEP 00:00:30
DRY_STEP 00:00:30
ROUTING_STEP 10
VARIABLE_STEP 0
HEAD_TOLERANCE 0.00001
[RAINGAGES]
gauge VOLUME 0:15 1 TIMESERIES storm
[TIMESERIES]
{storm}
[SUBCATCHMENTS]
estate gauge pond 5 {paved} {width} 1.5 0
[SUBAREAS]
estate 0.013 {roughness} 1.5 {hollows} 25 OUTLET
[INFILTRATION]
estate {dry} {wet} 4 7 0
[STORAGE]
pond 0 3 {depth} FUNCTIONAL 300 1 500 0 0
[OUTFALLS]
below -1 FREE
beside -1 FREE
[ORIFICES]
outlet pond below SIDE 0 {discharge} NO 0
[WEIRS]
spillway pond beside TRANSVERSE 1.4 1.7 NO 0 0
[XSECTIONS]
outlet CIRCULAR 0.25 0 0 0
spillway RECT_OPEN 1.6 2 0 0
"""


def power_supply():
    """ngspice: the lowest voltage of a regulated 12 V supply. At low mains, the ripple breaks through."""
    inputs = {
        "peak": Normal(19.5, 0.9),
        "winding": Uniform(0.6, 1.2),
        "reservoir": Uniform(1760e-6, 2640e-6),
        "bias": Normal(150, 2.5),
        "zener": Normal(12.7, 0.2),
        "gain": lognormal(100, 0.25),
        "load": Uniform(20, 60),
        "celsius": Uniform(0, 70),
    }

    def model(x):
        netlist = SUPPLY.format(**dict(zip(inputs, x)))
        printed = subprocess.run(["ngspice", "-b", "-n"], input=netlist, capture_output=True, text=True, check=True)
        return float(re.search(r"lowest\s*=\s*(\S+)", printed.stdout)[1])

    return model, list(inputs.values())


def pipe():
    """CalculiX: the growth (mm) of the bore of a thick steel pipe under pressure. It yields from the inside."""
    count = 4
    # Nodes 1 to 9 lie along one end of a slice, 101 to 109 along the other, and 51, 53, ... 59 between.
    rows = [(0, 0, 1), (50, 1, 2), (100, 2, 1)]
    places = {first + i + 1: (i / (2 * count), z) for first, z, step in rows for i in range(0, 2 * count + 1, step)}
    corners = np.array([1, 3, 103, 101, 2, 53, 102, 51])
    mesh = {
        "elements": "\n".join(", ".join(map(str, [i + 1, *corners + 2 * i])) for i in range(count)),
        "ends": "\n".join(str(node) for node, (_, z) in places.items() if z != 1),
    }

    def model(x):
        bore, wall, young, poisson, strength, hardening, pressure = x
        nodes = "\n".join(f"{node}, {bore + wall * share:.9g}, {z}" for node, (share, z) in places.items())
        steel = {"young": young, "poisson": poisson, "strength": strength, "hardened": strength + hardening}
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "pipe.inp").write_text(PIPE.format(nodes=nodes, pressure=pressure, **mesh, **steel))
            subprocess.run(["ccx", "pipe"], cwd=folder, capture_output=True, check=True)
            return float(Path(folder, "pipe.dat").read_text().split()[-3])

    steel = [Normal(205e3, 6e3), Uniform(0.27, 0.31), lognormal(420, 0.07), Uniform(1500, 4000)]
    return model, [Normal(25, 0.2), Normal(25, 0.8), *steel, Normal(200, 22)]


def power_grid():
    """HiGHS: the least cost ($/h) of supplying a grid of five buses, with wind, congested lines and lost load."""
    lines = [(0, 1), (0, 3), (0, 4), (1, 2), (2, 3), (3, 4)]
    reactances = np.array([2.81, 3.04, 0.64, 1.08, 2.97, 2.97])
    buses = np.eye(5)
    incidence = np.array([buses[start] - buses[end] for start, end in lines])
    admittance = incidence / reactances[:, None]
    # The flows on the two lines that have a limit, for a unit put in at each bus.
    shifts = (admittance @ np.linalg.pinv(incidence.T @ admittance))[[0, 5]]
    # Two gas plants, two peaking plants, coal, wind, and the load that is shed at three buses.
    sites = buses[:, [0, 0, 2, 3, 4, 1, 1, 2, 3]]

    def model(x):
        loads, (wind, gas, coal, available), limits = np.array([0, *x[:3], 0]), x[3:7], x[7:]
        farm = 200 * np.clip((wind**3 - 3**3) / (12**3 - 3**3), 0, 1)
        costs = [14 * gas, 15 * gas, 30 * gas, 40 * gas, 10 * coal, 0, 1000, 1000, 1000]
        sizes = [40, 170, 520, 200, 600 * available, farm, None, None, None]
        return linprog(
            costs,
            A_ub=np.vstack([shifts @ sites, -shifts @ sites]),
            b_ub=np.concatenate([limits + shifts @ loads, limits - shifts @ loads]),
            A_eq=np.ones((1, len(costs))),
            b_eq=[loads.sum()],
            bounds=[(0, size) for size in sizes],
        ).fun

    loads, prices = [Normal(300, 30), Normal(300, 30), Normal(400, 40)], [lognormal(1, 0.15), lognormal(1, 0.08)]
    return model, [*loads, lognormal(7, 0.35), *prices, Uniform(0.7, 1), Uniform(360, 440), Uniform(200, 280)]


def fin():
    """SciPy's solve_bvp: the heat (W/m) shed by a tapered fin that convects and radiates. It is smooth."""
    mesh = np.linspace(0, 1, 41)

    def model(x):
        base, air, length, thickness, taper, conductivity, slope, film, emissivity, contact = x

        def slopes(place, state):
            kelvin, heat = state
            section = thickness * (1 - taper * place) * conductivity * (1 + slope * (kelvin - 300))
            shed = film * (kelvin - air) + emissivity * 5.670374e-8 * (kelvin**4 - air**4)
            return length * np.array([-heat / section, -2 * shed])

        def ends(root, tip):
            return [root[1] - contact * thickness * (base - root[0]), tip[1]]

        guess = np.array([air + (base - air) * np.exp(-mesh), 1000 * (1 - mesh)])
        return solve_bvp(slopes, ends, mesh, guess, tol=1e-5).y[1, 0]

    shape = [Normal(0.04, 0.001), Uniform(0.002, 0.003), Uniform(0.3, 0.7)]
    steel = [Normal(16, 1), Uniform(6e-4, 12e-4)]
    surfaces = [lognormal(40, 0.3), Uniform(0.3, 0.9), lognormal(1e4, 0.5)]
    return model, [Normal(800, 40), Uniform(280, 330), *shape, *steel, *surfaces]


def storm_pond():
    """EPA SWMM: the highest level (m) of an estate's detention pond in a storm. A spillway opens at 1.4 m."""
    from swmm.toolkit import solver

    shares = [0.04, 0.07, 0.14, 0.38, 0.19, 0.09, 0.05, 0.04]  # Of the rain, in each quarter of an hour.
    inputs = {
        "rain": lognormal(42, 0.25),
        "paved": Uniform(40, 60),
        "width": Uniform(150, 350),
        "roughness": Uniform(0.15, 0.35),
        "hollows": Uniform(2.5, 7.5),
        "dry": Uniform(50, 100),
        "wet": lognormal(8, 0.4),
        "depth": Uniform(0, 0.3),
        "discharge": Uniform(0.45, 0.65),
    }

    def model(x):
        storm = "\n".join(f"storm {quarter / 4} {x[0] * share}" for quarter, share in enumerate(shares))
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "pond.inp").write_text(POND.format(storm=storm, **dict(zip(inputs, x))))
            solver.swmm_open(*(str(Path(folder, f"pond.{ending}")) for ending in ("inp", "rpt", "out")))
            solver.swmm_start(False)
            while solver.swmm_step():
                pass
            level = solver.node_get_stats(0).maxDepth
            solver.swmm_end()
            solver.swmm_close()
        return level

    return model, list(inputs.values())


MORE_TUNING = {each.__name__: each for each in (power_supply, pipe, power_grid, fin, storm_pond)}
