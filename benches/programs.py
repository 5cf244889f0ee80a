"""The raced models for other solvers, written by hand and read from the same tables."""

import csv
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from rivals import Array, Nlp

Table = dict[str, list[str]]


def read(folder: Path, name: str) -> Table:
    with (folder / f"{name}.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    return {column: [row[at] for row in rows] for at, column in enumerate(header)}


def numbers(table: Table, *columns: str) -> list[Array]:
    return [np.array(table[column], dtype=float) for column in columns]


def vector(table: Table, prefix: str) -> Array:
    return np.column_stack(numbers(table, *(name for name in table if name.removeprefix(prefix).isdigit())))


def positions(labels: list[str], keys: list[str]) -> list[int]:
    known = {key: at for at, key in enumerate(keys)}
    return [known[label] for label in labels]


def total(terms: Any) -> Any:
    return ca.sum1(ca.vec(terms))


def charging(folder: Path) -> Nlp:
    arrive, depart, energy, rate, wear = numbers(read(folder, "cars"), "arrive", "depart", "energy", "max_rate", "wear")
    base, price = numbers(read(folder, "hours"), "base_load", "price")
    nlp, cars, hours = Nlp(), len(wear), np.arange(len(base))
    x = nlp.variable(cars, len(hours), 0, ((arrive[:, None] <= hours) & (hours < depart[:, None])) * rate[:, None])
    load = nlp.variable(len(hours), 1, high=(2.1 * cars - base)[:, None])
    nlp.equal(ca.sum2(x), energy)
    nlp.equal(ca.sum1(x).T, load)
    nlp.cost = total(price * load + 0.02 / cars * (base + load) ** 2) + total(wear * ca.sum2(x**2))
    return nlp


def regression(folder: Path) -> Nlp:
    clients, samples = read(folder, "clients")["id"], read(folder, "samples")
    nlp, features, (y,) = Nlp(), vector(samples, "x"), numbers(samples, "y")
    w, size = nlp.variable(features.shape[1], 1), nlp.variable(features.shape[1], 1, start=1)
    offset = nlp.variable(len(clients), 1)
    nlp.at_most(ca.vertcat(w, -w), ca.vertcat(size, size))
    miss = offset[positions(samples["client"], clients)] + ca.mtimes(ca.DM(features), w) - y
    nlp.cost = 0.01 * len(y) * total(size) + total(offset**2) + total(ca.log(1 + miss**2))
    return nlp


def sensors(folder: Path) -> Nlp:
    nodes, ranges = read(folder, "nodes"), read(folder, "ranges")
    nlp, (anchor,), (distance,) = Nlp(), numbers(nodes, "anchor"), numbers(ranges, "distance")
    start, room = np.column_stack(numbers(nodes, "x", "y")), np.where(anchor, 0, np.inf)[:, None]
    place = nlp.variable(len(anchor), 2, start - room, start + room, start)
    apart = place[positions(ranges["a"], nodes["id"]), :] - place[positions(ranges["b"], nodes["id"]), :]
    nlp.cost = total((ca.sum2(apart**2) - distance**2) ** 2 / (4 * distance**2 + 100))
    return nlp


def scenarios(folder: Path) -> Nlp:
    split1, split2, leak = numbers(read(folder, "scenarios"), "split1", "split2", "leak")
    nlp, count = Nlp(), len(leak)
    level = nlp.variable(count, 4, 0.1, start=[12.5, 12.5, 5, 5])
    nlp.equal(level, np.tile([12.6, 12.4, 5.0, 4.5], (count, 1)))
    for step in range(20):
        pump, after = nlp.variable(count, 2, 2.5, 3.5, 3.15), nlp.variable(count, 4, 0.1, start=[12.5, 12.5, 5, 5])
        if step < 2:
            nlp.equal(pump, ca.repmat(nlp.variable(1, 2, 2.5, 3.5, 3.15), count, 1))
        out = [width * ca.sqrt(level[:, tank]) for tank, width in enumerate([3.145, 2.525, 3.145, 2.525])]
        first, second = 3.14 * pump[:, 0], 3.29 * pump[:, 1]
        rise = ca.horzcat(
            (out[2] - (1 + leak) * out[0] + split1 * first) / 28,
            (out[3] - out[1] + split2 * second) / 32,
            ((1 - split2) * second - out[2]) / 28,
            ((1 - split1) * first - out[3]) / 32,
        )
        nlp.equal(after, level + 5 * rise)
        nlp.cost += (total((after[:, 0] - 12.44) ** 2 + (after[:, 1] - 13.17) ** 2) + total((pump - 3.15) ** 2)) / count
        level = after
    return nlp


def hvac(folder: Path) -> Nlp:
    zones, walls = read(folder, "zones"), read(folder, "walls")
    capacity, outer_wall, max_flow = numbers(zones, "capacity", "outer_wall", "max_flow")
    outdoor, price = numbers(read(folder, "slots"), "outdoor", "price")
    nlp, count, hours, gain = Nlp(), len(capacity), 24 / len(price), vector(zones, "gain")
    ends = [positions(walls[end], zones["id"]) for end in ("zone", "other")]
    between = ca.DM.triplet(*ends, numbers(walls, "conductance")[0], count, count)
    between -= ca.diag(ca.sum2(between))
    temp = nlp.variable(count, 1, 25, 25, 25)
    for slot in range(len(price)):
        flow, after = nlp.variable(count, 1, 0.01, max_flow[:, None], 0.1), nlp.variable(count, 1, 24, 26, 25)
        air, cooling = nlp.variable(1, 1, high=0.23 * count), 1.012 * flow * (temp - 15)
        heat = gain[:, slot] + outer_wall * (outdoor[slot] - temp) + ca.mtimes(between, temp) - cooling
        nlp.equal(after - temp, 3600 * hours / capacity * heat)
        nlp.equal(total(flow), air)
        power = total(0.2 * 1.012 * flow * (outdoor[slot] - 15) + 0.8 * cooling) + 2 / count * air**2
        nlp.cost += price[slot] * hours * power
        temp = after
    return nlp


def electrons(count: int) -> Nlp:
    nlp, turn = Nlp(), 2.4 * np.arange(count)
    height = 1 - (2 * np.arange(count) + 1) / count
    radius = np.sqrt(1 - height**2)
    place = nlp.variable(count, 3, start=np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height]))
    first, second = np.tril_indices(count, -1)
    nlp.equal(ca.sum2(place**2), 1)
    nlp.cost = total(1 / ca.sqrt(ca.sum2((place[first.tolist(), :] - place[second.tolist(), :]) ** 2)))
    return nlp


def incidence(members: list[int], groups: int) -> Any:
    """Multiplied from the right, it sums columns by their groups."""
    return ca.DM.triplet(list(range(len(members))), members, np.ones(len(members)), len(members), groups)


def by_row(column: Array, like: Any) -> Any:
    return ca.DM(np.broadcast_to(column, like.shape))


def homes(folder: Path) -> Nlp:
    table, feeders = read(folder, "homes"), read(folder, "transformers")
    names = "size", "power", "stored", "efficiency", "pump", "cop", "resistance", "mass", "indoor"
    size, power, first, efficiency, pump, cop, resistance, mass, indoor = (it[:, None] for it in numbers(table, *names))
    price, outdoor = numbers(read(folder, "slots"), "price", "outdoor")
    nlp, shape, hours = Nlp(), (len(size), len(price)), 24 / len(price)
    is_last, limit = np.arange(len(price)) == len(price) - 1, numbers(feeders, "limit")[0][:, None]
    charge, discharge, heat, solar = (nlp.variable(*shape, 0, it) for it in (power, power, pump, vector(table, "sun")))
    stored, temp = nlp.variable(*shape, first * is_last, size), nlp.variable(*shape, 20 + is_last, 23, 21)
    net, before = vector(table, "load") + heat + charge - discharge - solar, ca.horzcat(indoor, temp[:, :-1])
    gain = by_row(efficiency, net) * charge - discharge / by_row(efficiency, net)
    nlp.equal(stored, ca.horzcat(first, stored[:, :-1]) + hours * gain)
    loss = (before - by_row(outdoor, net)) / by_row(resistance, net)
    nlp.equal(temp, before + hours * (by_row(cop, net) * heat - loss) / by_row(mass, net))
    flow, peak = nlp.variable(len(limit), len(price), -limit, limit), nlp.variable(1, 1, 0)
    nlp.equal(ca.mtimes(incidence(positions(table["transformer"], feeders["id"]), len(limit)).T, net), flow)
    nlp.at_most(ca.sum1(flow), peak)
    nlp.cost = 0.3 * peak + hours * total(by_row(price / 1000, net) * net + 0.02 * discharge + 0.01 * (temp - 21) ** 2)
    return nlp


def supply(folder: Path) -> Nlp:
    plants, markets, lanes, table = (read(folder, it) for it in ("plants", "markets", "lanes", "scenarios"))
    (build, make, most), (penalty,) = numbers(plants, "build", "make", "most"), numbers(markets, "penalty")
    nlp, (chance,) = Nlp(), numbers(table, "chance")
    source, target = positions(lanes["plant"], plants["id"]), positions(lanes["market"], markets["id"])
    capacity, at_risk = nlp.variable(1, len(build), 0, most), nlp.variable(1, 1)
    ship, short, excess = (nlp.variable(len(chance), width, 0) for width in (len(source), len(penalty), 1))
    available = vector(table, "share") * ca.repmat(capacity, len(chance), 1)
    nlp.at_most(ca.mtimes(ship, incidence(source, len(build))), available)
    nlp.equal(ca.mtimes(ship, incidence(target, len(penalty))) + short, vector(table, "demand"))
    cost = ca.mtimes(ship, numbers(lanes, "cost")[0] + make[source]) + ca.mtimes(short, penalty)
    nlp.at_most(cost - at_risk, excess)
    nlp.cost = ca.mtimes(capacity, build) + 0.5 * (at_risk + total(chance * (cost + excess / 0.05)))
    return nlp


def reactor(folder: Path) -> Nlp:
    runs = read(folder, "runs")
    nlp, (kelvin, feed), seen = Nlp(), numbers(runs, "kelvin", "feed"), np.stack([vector(runs, it) for it in "ab"], 2)
    log_rate, activation = nlp.variable(2, 1, -12, -3, -7), nlp.variable(2, 1, 1e4, 1.5e5, 4e4)
    first, second = (ca.exp(log_rate[at] - activation[at] / 8.314 * (1 / kelvin - 1 / 335)) for at in (0, 1))

    def slope(at: Any) -> Any:
        return ca.horzcat(-first * at[:, 0], first * at[:, 0] - second * at[:, 1] ** 2)

    state, *later = (nlp.variable(len(feed), 2, start=np.outer(feed, [1, 0])) for _ in range(2 * seen.shape[1] + 1))
    nlp.equal(state[:, 1], 0)
    nlp.cost = total(((state[:, 0] - feed) / (0.02 * feed)) ** 2)
    for step, after in enumerate(later):
        slopes = [slope(state)]
        for seconds in (30, 30, 60):
            slopes.append(slope(state + seconds * slopes[-1]))
        nlp.equal(after, state + 10 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]))
        nlp.cost += total((after - seen[:, step // 2]) ** 2) / 0.01**2 if step % 2 else 0
        state = after
    return nlp


def outages(folder: Path) -> Nlp:
    buses, units, branches = (read(folder, it) for it in ("buses", "generators", "branches"))
    reference, pd, qd, gs, bs, vmin, vmax = numbers(buses, "reference", "pd", "qd", "gs", "bs", "vmin", "vmax")
    pmin, pmax, qmin, qmax, c2, c1, c0 = numbers(units, "pmin", "pmax", "qmin", "qmax", "c2", "c1", "c0")
    nlp, (states,), free = Nlp(), numbers(read(folder, "states"), "lost"), np.where(reference, 0, np.inf)
    at_units, base = incidence(positions(units["bus"], buses["id"]), len(pd)).T, None

    def column(low: Array, high: Array, start: float = 0) -> Any:
        return nlp.variable(len(low), 1, low[:, None], high[:, None], start)

    for lost in states:
        vm, va, pg, qg = column(vmin, vmax, 1), column(-free, free), column(pmin, pmax), column(qmin, qmax)
        shed = column(0 * pd, 1.0 * (pd > 0) * (base is not None))
        nlp.cost += 1e5 / len(states) * total(pd * shed)
        if base is None:
            base, nlp.cost = pg, nlp.cost + total(c2 * pg**2 + c1 * pg + c0)
        else:
            nlp.between(-0.1 * pmax, pg - base, 0.1 * pmax)
        kept = {name: [it for at, it in enumerate(cells) if at != lost] for name, cells in branches.items()}
        r, x, charging, tap, shift, rating = numbers(kept, "r", "x", "charging", "tap", "shift", "rating")
        ends, (g, b) = [positions(kept[it], buses["id"]) for it in ("from", "to")], np.array([r, -x]) / (r**2 + x**2)
        sizes, angle = (vm[ends[0]] / tap, vm[ends[1]]), va[ends[0]] - va[ends[1]]
        nlp.between(numbers(kept, "angle_min")[0], angle, numbers(kept, "angle_max")[0])
        cos, sin = (sizes[0] * sizes[1] * it(angle - shift) for it in (ca.cos, ca.sin))
        p, q = ca.mtimes(at_units, pg) + pd * shed - gs * vm**2, ca.mtimes(at_units, qg) + qd * shed + bs * vm**2
        for end, size, sign in zip(ends, sizes, (1, -1), strict=True):
            active = g * size**2 - g * cos - sign * b * sin
            reactive = -(b + charging / 2) * size**2 + b * cos - sign * g * sin
            nlp.at_most(active**2 + reactive**2, (rating * (1 if pg is base else 1.3)) ** 2)
            p, q = (net - ca.mtimes(incidence(end, len(pd)).T, out) for net, out in ((p, active), (q, reactive)))
        nlp.equal(p, pd)
        nlp.equal(q, qd)
    return nlp
