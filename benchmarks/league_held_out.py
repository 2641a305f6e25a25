"""Problems that played no part in tuning. A change made to suit one of them moves it to the league."""

from functools import partial

import chaospy
import numpy as np
from chaospy import Normal, Triangle, Uniform

from league_problems import Case


def lognormal(median, spread):
    return chaospy.LogNormal(np.log(median), spread)


def epidemic():
    """The share of people who have been infected by day 60 of an SEIR epidemic. Smooth, with a steep front."""

    def model(x):
        contact, incubation, illness, seed = x

        def rates(state):
            susceptible, exposed, ill = state
            infections = contact * susceptible * ill
            return np.array([-infections, infections - exposed / incubation, exposed / incubation - ill / illness])

        state, step = np.array([1 - seed, seed, 0 * seed]), 0.5
        for _ in range(120):
            state = state + step * rates(state + step / 2 * rates(state))
        return 1 - state[0]

    return Case(model, chaospy.J(Uniform(0.25, 0.6), Triangle(2, 4, 7), Uniform(3, 8), lognormal(1e-3, 0.4)))


def diffusion():
    """u(1/2), where −(a u′)′ = 1, u(0) = u(1) = 0 and log a = Σ xₖ cos(kπs) / k^1.5. Smooth, with 15 inputs."""
    cells, modes = (np.arange(64) + 0.5) / 64, np.arange(1, 16)
    shapes = np.cos(np.pi * np.outer(cells, modes)) / modes**1.5

    def model(x):
        resistance = np.exp(-0.6 * shapes @ x)
        flux = (cells @ resistance) / resistance.sum(axis=0) - cells[:, None]
        return (flux * resistance)[:32].sum(axis=0) / 64

    return Case(model, chaospy.J(*(Normal(0, 1) for _ in modes)))


def heat_sink():
    """The temperature of a plate with 6 to 14 fins, which choke the air as they crowd. One input is discrete."""

    def model(x):
        fins, height, thickness, conductivity, film, power, air = x
        gap = (0.08 - fins * thickness) / (fins - 1)
        film = film * np.tanh(gap / 0.005)
        decay = np.sqrt(2 * film / (conductivity * thickness))
        area = 0.1 * (2 * fins * np.tanh(decay * height) / decay + (fins - 1) * gap)
        return air + power / (film * area)

    geometry = chaospy.DiscreteUniform(6, 14), Uniform(0.02, 0.05), Uniform(0.001, 0.002)
    return Case(model, chaospy.J(*geometry, Normal(200, 10), lognormal(25, 0.2), Uniform(30, 50), Normal(25, 4)))


def schedule():
    """The length of a project of ten tasks: the longest path through their network. Piecewise linear."""

    def model(x):
        frame = np.maximum(x[0] + x[1], x[2])
        services = np.maximum(frame + x[3], x[0] + x[4] + x[5])
        return np.maximum(services + x[6], frame + x[7] + x[8]) + x[9]

    likely = (4, 6, 9, 5, 7, 3, 6, 4, 6, 3)
    return Case(model, chaospy.J(*(Triangle(0.7 * days, days, 1.8 * days) for days in likely)))


def pipe_flow():
    """The pressure lost in a metre of pipe. It jumps where laminar flow turns turbulent (Haaland's formula)."""

    def model(x):
        speed, diameter, viscosity, roughness = x
        reynolds = speed * diameter / viscosity
        turbulent = (1.8 * np.log10((roughness / diameter / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
        return np.where(reynolds < 2300, 64 / reynolds, turbulent) * 500 * speed**2 / diameter

    return Case(model, chaospy.J(Uniform(0.1, 0.6), Normal(0.02, 0.001), lognormal(1.5e-6, 0.2), Uniform(1e-5, 2e-4)))


def reactors():
    """The yield of B from A → B → C in four stirred tanks, each with its own time, heat and catalyst. Smooth."""

    def model(x):
        feed, product = 1.0, 0.0
        for time, temperature, activity in zip(x[:4], x[4:8], x[8:]):
            coldness = 1 / temperature - 1 / 350
            making, losing = activity * np.exp(-6000 * coldness), 0.3 * np.exp(-9000 * coldness)
            feed = feed / (1 + making * time)
            product = (product + making * time * feed) / (1 + losing * time)
        return product

    times, temperatures = (Uniform(0.4, 0.9) for _ in range(4)), (Normal(350, 4) for _ in range(4))
    return Case(model, chaospy.J(*times, *temperatures, *(chaospy.Beta(5, 2, 0.5, 1.2) for _ in range(4))))


PUBLISHED = ("Cheng2D", "RSCircularPipeCrack", "DetteExp", "Ackley:3", "RSSpeedReducerShaft", "GenzCornerPeak:7")
HELD_OUT = {name: partial(Case.from_uqtestfuns, name) for name in PUBLISHED} | {
    make.__name__: make for make in (epidemic, pipe_flow, heat_sink, schedule, reactors, diffusion)
}
