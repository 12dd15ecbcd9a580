"""Classic engineering design problems, written from their mathematics.

Each formula returns the objective, then the constraints g <= 0, for one point or for a column of
each of many. ``optimum`` is the best value known, and ``solution`` a point that attains it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from edaopt import Integer, Ordinal, Real
from edaopt.problems._mixed_integer import _problem


def _pressure_vessel(x):
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost = cost + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume


def _welded_beam(x):
    weld, length, height, width = x
    load, span, young, shear = 6000, 14, 30e6, 12e6
    direct = load / (np.sqrt(2) * weld * length)
    arm = np.hypot(length, weld + height) / 2
    polar = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    torsion = load * (span + length / 2) * arm / polar
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    return (
        1.10471 * weld**2 * length + 0.04811 * height * width * (span + length),
        np.sqrt(direct**2 + direct * torsion * length / arm + torsion**2) - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling * (1 - height / (2 * span) * np.sqrt(young / (4 * shear))),
    )


def _tension_spring(x):
    wire, coil, turns = x
    with np.errstate(divide="ignore"):
        stress = (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4))
    return (
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71_785 * wire**4),
        stress + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    )


def _coil_spring(x):
    turns, coil, wire = x
    index = coil / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stiffness = 11.5e6 * wire**4 / (8 * turns * coil**3)
    return (
        np.pi**2 * coil * wire**2 * (turns + 2) / 4,
        8000 * wahl * coil / (np.pi * wire**3) - 189_000,
        1000 / stiffness + 1.05 * (turns + 2) * wire - 14,
        0.2 - wire,
        3 - index,
        300 / stiffness - 6,
        1.25 - 700 / stiffness,
    )


def _speed_reducer(x):
    face, module, teeth, length1, length2, shaft1, shaft2 = x
    pitch = module * teeth
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight = weight - 1.508 * face * (shaft1**2 + shaft2**2) + 7.4777 * (shaft1**3 + shaft2**3)
    return (
        weight + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2),
        27 / (face * module * pitch) - 1,
        397.5 / (face * pitch**2) - 1,
        1.93 * length1**3 / (pitch * shaft1**4) - 1,
        1.93 * length2**3 / (pitch * shaft2**4) - 1,
        np.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / (110 * shaft1**3) - 1,
        np.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / (85 * shaft2**3) - 1,
        pitch / 40 - 1,
        5 * module / face - 1,
        face / (12 * module) - 1,
        (1.5 * shaft1 + 1.9) / length1 - 1,
        (1.1 * shaft2 + 1.9) / length2 - 1,
    )


def _gear_train(x):
    return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2, 0 * x[0]


def _three_bar_truss(x):
    outer, middle = x
    with np.errstate(divide="ignore", invalid="ignore"):
        section = np.sqrt(2) * outer**2 + 2 * outer * middle
        return (
            100 * (2 * np.sqrt(2) * outer + middle),
            2 * (np.sqrt(2) * outer + middle) / section - 2,
            2 * middle / section - 2,
            2 / (outer + np.sqrt(2) * middle) - 2,
        )


def _concrete_beam(x):
    steel, width, depth = x
    return (
        29.4 * steel + 0.6 * width * depth,
        width / depth - 4,
        180 + 7.375 * steel**2 / depth - steel * width,
    )


def _stepped_cantilever(x):
    width, height = x[0::2].T, x[1::2].T
    stress = 6 * 50_000 * np.array([500, 400, 300, 200, 100]) / (width * height**2)
    compliance = 12 / (width * height**3) @ np.array([61, 37, 19, 7, 1])
    return (
        100 * (width * height).sum(axis=-1),
        50_000 * 100**3 / (3 * 2e7) * compliance - 2.7,
        *(stress - 14_000).T,
        *(height - 20 * width).T,
    )


def _truss_geometry():
    """Each bar's length, and its strain for a unit move of each free coordinate."""
    nodes = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    lengths, strains = np.empty(10), np.zeros((10, 6, 2))
    for k, (start, end) in enumerate(bars):
        along = nodes[end] - nodes[start]
        lengths[k] = np.hypot(*along)
        strains[k, end], strains[k, start] = along / lengths[k] ** 2, -along / lengths[k] ** 2
    return lengths, strains.reshape(10, 12)[:, :8]


_LENGTHS, _STRAINS = _truss_geometry()


def _ten_bar_truss(x):
    stiffness = (_STRAINS.T * (1e4 * x.T * _LENGTHS)[..., None, :]) @ _STRAINS
    moves = np.linalg.solve(stiffness, np.array([0, 0, 0, -100.0, 0, 0, 0, -100]))
    return 0.1 * _LENGTHS @ x, *(np.abs(moves) - 2).T, *(np.abs(1e4 * moves @ _STRAINS.T) - 25).T


def _batch_plant(x):
    units, volumes, batches, cycles = x[:3], x[3:6], x[6:8], x[8:]
    sizes, hours = [[2, 3, 4], [4, 6, 3]], [[8, 20, 8], [16, 4, 4]]
    pairs = [(product, stage) for product in range(2) for stage in range(3)]
    return (
        250 * (units * volumes**0.6).sum(axis=0),
        40_000 * cycles[0] / batches[0] + 20_000 * cycles[1] / batches[1] - 6000,
        *(sizes[i][j] * batches[i] - volumes[j] for i, j in pairs),
        *(hours[i][j] - units[j] * cycles[i] for i, j in pairs),
    )


def _process_synthesis(x):
    a, b, c, y1, y2, y3, y4 = x
    cost = (y1 - 1) ** 2 + (y2 - 2) ** 2 + (y3 - 1) ** 2 - np.log(y4 + 1)
    return (
        cost + (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2,
        y1 + y2 + y3 + a + b + c - 5,
        y3**2 + a**2 + b**2 + c**2 - 5.5,
        *(y1 + a - 1.2, y2 + b - 1.8, y3 + c - 2.5, y4 + a - 1.2),
        *(y2**2 + b**2 - 1.64, y3**2 + c**2 - 4.25, y2**2 + c**2 - 4.64),
    )


def _series(r1, r2, r3, r4, r5):
    return r1 * r2 * r3 * r4 * r5


def _bridge(r1, r2, r3, r4, r5):
    joined = (1 - (1 - r1) * (1 - r3)) * (1 - (1 - r2) * (1 - r4))
    return r5 * joined + (1 - r5) * (1 - (1 - r1 * r2) * (1 - r3 * r4))


def _redundancy(system, x):
    """The chance that a system fails, given each stage's count of parts and their reliability."""
    count, reliability = x[:5].T, x[5:].T
    price = 1e-5 * np.array([2.33, 1.45, 0.541, 8.05, 1.95]) * (-1000 / np.log(reliability)) ** 1.5
    return (
        1 - system(*(1 - (1 - reliability) ** count).T),
        count**2 @ np.array([1, 2, 3, 4, 2]) - 110,
        (price * (count + np.exp(count / 4))).sum(axis=-1) - 175,
        count * np.exp(count / 4) @ np.array([7, 8, 8, 6, 9]) - 200,
    )


# fmt: off
_PLATE = Real(0.0625, 6.1875, step=0.0625)
_WIRES = Ordinal([
    0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02,
    0.023, 0.025, 0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.105, 0.12,
    0.135, 0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362,
    0.394, 0.4375, 0.5,
])
_SECTIONS = Ordinal([
    1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63, 3.84,
    3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5, 13.9, 14.2,
    15.5, 16, 16.9, 18.8, 19.9, 22, 22.9, 26.5, 30, 33.5,
])
_STEEL = Ordinal([6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4])
_STEP = [Ordinal([2.4, 2.6, 2.8, 3.1]), Integer(45, 60, 5)]
_STAGES = [Integer(1, 10)] * 5 + [Real(0.5, 1 - 1e-6)] * 5

ENGINEERING = (
    _problem(
        "Pressure vessel", _pressure_vessel, [_PLATE, _PLATE, Real(10, 200), Real(10, 200)],
        6059.714335, [0.8125, 0.4375, 42.0984456, 176.6365958],
    ),
    _problem(
        "Welded beam", _welded_beam, [Real(0.1, 2), Real(0.1, 10), Real(0.1, 10), Real(0.1, 2)],
        1.7248523, [0.20572964, 3.47048867, 9.03662391, 0.20572964],
    ),
    _problem(
        "Tension spring", _tension_spring, [Real(0.05, 2), Real(0.25, 1.3), Real(2, 15)],
        0.012665233, [0.051689061, 0.356717736, 11.288966],
    ),
    _problem(
        "Coil spring", _coil_spring, [Integer(1, 70), Real(0.6, 3), _WIRES],
        2.6585592, [9, 1.22304101, 0.283],
    ),
    _problem(
        "Speed reducer", _speed_reducer,
        [Real(2.6, 3.6), Real(0.7, 0.8), Integer(17, 28), Real(7.3, 8.3), Real(7.3, 8.3),
         Real(2.9, 3.9), Real(5, 5.5)],
        2994.471066, [3.5, 0.7, 17, 7.3, 7.71531991, 3.35021467, 5.28665447],
    ),
    _problem("Gear train", _gear_train, [Integer(12, 60)] * 4, 2.700857e-12, [16, 19, 43, 49]),
    _problem(
        "Three-bar truss", _three_bar_truss, [Real(0, 1)] * 2, 263.895843, [0.78867513, 0.40824829],
    ),
    _problem(
        "Concrete beam", _concrete_beam, [_STEEL, Integer(28, 40), Real(5, 10)],
        359.208, [6.32, 34, 8.5],
    ),
    _problem(
        "Stepped cantilever", _stepped_cantilever,
        [Integer(1, 5), Integer(30, 65), *_STEP, *_STEP, *[Real(1, 5), Real(30, 65)] * 2],
        64578.194, [3, 60, 3.1, 55, 2.6, 50, 2.2808874, 45.617748, 1.7497570, 34.995140],
    ),
    _problem(
        "Ten-bar truss", _ten_bar_truss, [_SECTIONS] * 10,
        5490.7379, [33.5, 1.62, 22.9, 14.2, 1.62, 1.62, 7.97, 22.9, 22, 1.62],
    ),
    _problem(
        "Batch plant", _batch_plant,
        [*[Integer(1, 3)] * 3, *[Real(250, 2500)] * 3, Real(40, 700), Real(10, 450),
         Real(20 / 3, 20), Real(16 / 3, 16)],
        38499.465, [1, 1, 1, 480, 720, 960, 240, 120, 20, 16],
    ),
    _problem(
        "Process synthesis", _process_synthesis, [Real(0, 10)] * 3 + [Integer(0, 1)] * 4,
        4.5795824, [0.2, 0.8, 1.9078784, 1, 1, 0, 1],
    ),
    _problem(
        "Series system", partial(_redundancy, _series), _STAGES,
        0.06831761, [3, 2, 2, 3, 3, 0.7793989, 0.8718370, 0.9028854, 0.7114025, 0.7877995],
    ),
    _problem(
        "Bridge system", partial(_redundancy, _bridge), _STAGES,
        1.1036245e-4, [3, 3, 2, 4, 1, 0.8280864, 0.8578048, 0.9142407, 0.6481462, 0.7041621],
    ),
)
# fmt: on
