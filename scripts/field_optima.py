#!/usr/bin/env python3
"""Prints Ipopt's optima of the models in examples/fields, which tests/api/defaults.rs holds. Needs casadi."""

from collections.abc import Callable
from itertools import product
from math import cos, exp, sin

import casadi as ca


def variable(problem: ca.Opti, low: float, high: float, start: float, unit: float = 1.0) -> ca.MX:
    """Ipopt sees it in this unit."""
    scaled = problem.variable()
    problem.subject_to(problem.bounded(low / unit, scaled, high / unit))
    problem.set_initial(scaled, start / unit)
    return scaled * unit


def bandwidth(problem: ca.Opti) -> ca.MX:
    traffic, utility = [0.0] * 40, 0.0
    for flow in range(500):
        rate = variable(problem, 1e3, 2e9, 1e6, 1e8)
        utility += (1 + flow % 4) * ca.log(rate)
        for hop in range(1 + flow % 7):
            traffic[(13 * flow + hop) % 40] += rate
    for link, carried in enumerate(traffic):
        problem.subject_to(carried / 1e10 <= 1.5 + sin(2 * link))
    return -utility


def farms(problem: ca.Opti) -> ca.MX:
    harvest, drawn, profit = [0.0] * 4, 0.0, 0.0
    for farm in range(80):
        lands = [variable(problem, 0.01, ca.inf, 10) for _ in range(4)]
        problem.subject_to(sum(lands) <= 120 + 60 * sin(3 * farm))
        for crop, land in enumerate(lands):
            water = variable(problem, 1, ca.inf, 1e4, 1e4)
            harvest[crop] += (0.9 - 0.15 * crop) * (1 + 0.3 * cos(farm + 4 * crop)) * land**0.6 * water**0.33
            drawn += water
            profit -= (300 + 40 * crop) * land + 0.05 * water
    problem.subject_to(drawn / 1.5e5 <= 80)
    return -profit - sum((260 + 90 * crop) * 32_000 * ca.log(1 + harvest[crop] / 32_000) for crop in range(4))


def patients(problem: ca.Opti) -> ca.MX:
    def parameters() -> list[ca.MX]:
        return [variable(problem, -1e3, 1e3, start) for start in (0.5, 1, 3)]

    typical, cost = parameters(), 0.0
    for patient in range(150):
        own = parameters()
        absorption, elimination = ca.exp(own[0]), ca.exp(own[1] - own[2])
        for sample in range(1, 9):
            hours = 0.4 * sample**2
            curve = exp(-0.09 * (1 + 0.3 * cos(5 * patient)) * hours) - exp(-1.3 * hours)
            seen = 11 * (1 + 0.3 * sin(2 * patient)) * curve + 0.3 * sin(11 * patient + 7 * sample)
            peak = 320 / ca.exp(own[2]) * absorption / (absorption - elimination)
            cost += ((peak * (ca.exp(-elimination * hours) - ca.exp(-absorption * hours)) - seen) / 0.3) ** 2
        cost += sum(((mine - usual) / 0.25) ** 2 for mine, usual in zip(own, typical, strict=True))
    return cost


def portfolios(problem: ca.Opti) -> ca.MX:
    bought, cost = [0.0] * 12, 0.0
    for account in range(60):
        wealth = 2e6 * exp(1.5 * sin(7 * account))
        shares = [variable(problem, 0, ca.inf, 1 / 12) for _ in range(12)]
        problem.subject_to(sum(shares) == 1)
        market = sum((0.1 + 0.01 * asset) * share for asset, share in enumerate(shares))
        own = sum(((0.15 + 0.1 * sin(asset) ** 2) * share) ** 2 for asset, share in enumerate(shares))
        problem.subject_to(market**2 + own <= (0.175 + 0.02 * cos(3 * account)) ** 2)
        for asset, share in enumerate(shares):
            cost -= (0.04 + 0.004 * asset + 0.01 * sin(5 * asset + account)) * wealth * share
            bought[asset] += wealth * share
    return cost + sum(2e-6 * (1 + asset % 3) * (bought[asset] + 1e4) ** 1.5 for asset in range(12))


def water(problem: ca.Opti) -> ca.MX:
    nodes = list(product(range(6), repeat=2))
    pressure = {node: variable(problem, 2e5, 9e5, 4e5, 1e5) for node in nodes}
    supply, power = dict.fromkeys(nodes, 0.0), 0.0
    for (i, j), down in product(nodes, range(2)):
        if (end := (i + down, j + 1 - down)) in pressure:
            flow = variable(problem, -1, 1, 0.001, 0.01)
            loss = 6e7 * (1.5 + cos(i + 2 * j + down)) * flow * ca.sqrt(flow**2 + 1e-6)
            problem.subject_to((pressure[i, j] - pressure[end] - loss) / 1e5 == 0)
            supply[i, j] -= flow
            supply[end] += flow
    for pump in range(2):
        flow = variable(problem, 0, 0.004 * 36, 0.01, 0.01)
        power += flow * pressure[5 * pump, 5 * pump] / (0.8 - 0.15 * pump)
        supply[5 * pump, 5 * pump] += flow
    for i, j in nodes:
        problem.subject_to(100 * (supply[i, j] - 0.004 - 0.002 * sin(3 * i + 5 * j)) == 0)
    return power


def optimum(model: Callable[[ca.Opti], ca.MX]) -> float:
    problem = ca.Opti()
    cost = model(problem)
    problem.minimize(cost)
    options = {"tol": 1e-10, "bound_relax_factor": 0, "print_level": 0, "sb": "yes"}
    problem.solver("ipopt", {"expand": True, "print_time": False, "detect_simple_bounds": True}, options)
    return float(problem.solve().value(cost))


if __name__ == "__main__":
    for model, sense in [(bandwidth, -1), (farms, -1), (patients, 1), (portfolios, 1), (water, 1)]:
        print(f"{model.__name__}: {sense * optimum(model):.11g}")
