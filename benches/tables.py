"""Seeded, synthetic tables for the models in `jobs/`."""

import csv
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


def write(folder: Path, name: str, **columns: ArrayLike) -> None:
    """A matrix becomes numbered columns. A single number fills its column."""
    flat: dict[str, ArrayLike] = {}
    for title, column in columns.items():
        numbers = np.asarray(column).round(6)
        flat |= {f"{title}{at}": it for at, it in enumerate(numbers.T)} if numbers.ndim == 2 else {title: numbers}
    with (folder / f"{name}.csv").open("w", newline="") as file:
        csv.writer(file).writerows([flat, *zip(*np.broadcast_arrays(*flat.values()), strict=True)])


def homes(folder: Path, count: int) -> None:
    random, hour, feeders = np.random.default_rng(1), np.arange(96) / 4, max(1, count // 50)
    morning, noon, evening = (np.exp(-(((hour - at) / 2) ** 2)) for at in (7.5, 12.5, 19))
    price = 70 + 55 * morning - 35 * noon + 120 * evening + random.normal(0, 4, 96)
    write(folder, "slots", price=price, outdoor=3 - 4 * np.cos((hour - 3) * np.pi / 12))
    write(folder, "transformers", id=np.arange(feeders), limit=random.uniform(130, 160, feeders))
    size = random.choice([0, 5, 10, 14], count)
    ranges = {"efficiency": (0.92, 0.97), "pump": (3, 5), "cop": (2.8, 3.5), "resistance": (4, 8), "mass": (8, 20)}
    write(
        folder,
        "homes",
        transformer=np.arange(count) % feeders,
        size=size,
        power=size / 2,
        stored=size * random.uniform(0.2, 0.6, count),
        indoor=21,
        load=(0.3 + 0.4 * morning + 0.9 * evening) * random.lognormal(0, 0.4, (count, 96)),
        sun=noon * (noon > 0.01) * random.choice([0, 2, 4], (count, 1)) * random.uniform(0.6, 1, (count, 96)),
        **{name: random.uniform(*ends, count) for name, ends in ranges.items()},
    )


def supply(folder: Path, count: int) -> None:
    random, plants, markets = np.random.default_rng(2), 10, 30
    distance = np.linalg.norm(random.random((markets, 1, 2)) - random.random((plants, 2)), axis=2)
    market, plant = np.arange(markets).repeat(4), distance.argsort()[:, :4].ravel()
    costs = {"build": random.uniform(80, 140, plants), "make": random.uniform(200, 260, plants)}
    write(folder, "plants", id=np.arange(plants), most=9000, **costs)
    write(folder, "markets", id=np.arange(markets), penalty=random.uniform(900, 1500, markets))
    write(folder, "lanes", plant=plant, market=market, cost=20 + 200 * distance[market, plant])
    swings = random.lognormal(0, 0.2, (count, 1)) * random.lognormal(0, 0.25, (count, markets))
    share = np.where(random.random((count, plants)) < 0.04, 0.3, 1)
    write(folder, "scenarios", chance=1 / count, demand=random.uniform(400, 1600, markets) * swings, share=share)


def reactor(folder: Path, count: int) -> None:
    # With some seeds Ipopt wanders for hundreds of steps, which would flatter Consort. With this one it takes 12.
    random = np.random.default_rng(5)
    kelvin, feed = random.uniform(310, 360, count), random.uniform(0.5, 2, count)
    warmth = (1 / 335 - 1 / kelvin) / 8.314
    first, second = 1.5e-3 * np.exp(5e4 * warmth), 6e-4 * np.exp(6e4 * warmth)
    states = [np.array([feed, 0 * feed])]
    for _ in range(1200):
        a, b = states[-1]
        states.append(states[-1] + [-first * a, first * a - second * b**2])
    seen = np.transpose(states[120::120], (1, 2, 0)) + random.normal(0, 0.01, (2, count, 10))
    write(folder, "runs", kelvin=kelvin, feed=feed, a=seen[0], b=seen[1])


def outages(folder: Path, count: int) -> None:
    """A ring of 120 buses with 60 chords, so that no single loss splits it."""
    random, bus = np.random.default_rng(4), np.arange(120)
    load = random.uniform(0.1, 0.6, 120)
    write(folder, "buses", id=bus, reference=1 * (bus == 0), pd=load, qd=load / 4, gs=0, bs=0.01, vmin=0.94, vmax=1.06)
    most, cost = random.uniform(1, 3, 40), random.uniform(1500, 4000, 40)
    write(folder, "generators", bus=bus[::3], pmin=0, pmax=most, qmin=-most / 2, qmax=most / 2, c2=100, c1=cost, c0=0)
    start, reactance = np.r_[bus, bus[::2]], random.uniform(0.03, 0.12, 180)
    ends = {"from": start, "to": (start + np.r_[np.ones(120, int), random.integers(3, 12, 60)]) % 120}
    usual = {"charging": 0.02, "tap": 1, "shift": 0, "rating": 1.2, "angle_min": -0.5, "angle_max": 0.5}
    write(folder, "branches", r=reactance / 5, x=reactance, **ends, **usual)
    write(folder, "states", lost=np.r_[-1, np.sort(random.permutation(180)[:count])])
