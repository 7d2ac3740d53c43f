"""Seeded random cases and cells."""

import random


def random_case(seed, most_steps=400):
    draw = random.Random(seed)
    gamma, kappa = (draw.choice([1, *[round(draw.uniform(0.05, 1), 3)] * 4]) for _ in range(2))
    family = draw.choice(["fbt", "fbn"])

    def theta(order):
        low, high = (-2, 0.49) if family == "fbt" else (-0.5 / max(1 - order, 0.1), 1)
        return draw.choice([0, high, low, draw.uniform(low, high)])

    def signal():
        return draw.choice(["1", "sin(40*t)", "pulse(t, 0.113, 0.377)", "1 - exp(-9*t)", "t^0.3"])

    def condition():
        kind, value = (
            draw.choice(["value", "gradient", "current", "robin"]),
            f"({signal()})*(1 + x*x)",
        )
        return {kind: {"coefficient": 3, "value": value} if kind == "robin" else value}

    dim = draw.choice([1, 2])
    time = {
        "end": draw.choice([0.5, 1, 20]),
        "steps": draw.randint(most_steps // 10, most_steps),
        "family": family,
    }
    time |= {
        "theta": [theta(gamma), theta(kappa)],
        "start": ("averaged", "none", "exponents")[seed % 3],
    }
    if time["start"] == "exponents":
        time["exponents"] = sorted({gamma, round(gamma + 0.5, 3)})
    return {
        "model": {
            "gamma": gamma,
            "kappa": kappa,
            "mu": draw.choice([0, 1, 3, "1 + 2*(x > 0.5)"]),
            "diffusivity": draw.choice([1, 0.02, "where(x < 0.5, 1, 0.01)"]),
            "capacity": draw.choice([1, "1 + x"]),
            "initial": draw.choice([0, "x < 0.4", "cos(3*x)"]),
            "source": draw.choice([0, f"({signal()})*exp(-30*(x - 0.6)^2)"]),
        },
        "mesh": {
            "shape": ("interval", "rectangle")[dim - 1],
            "cells": (150, 10)[dim - 1],
            "degree": draw.choice([1, 2]),
        },
        "time": time,
        "boundary": {
            "left": condition(),
            "right": condition(),
            "rest": {draw.choice(["value", "gradient"]): 0},
        },
        "stimulus": [
            {"at": [0.5] * dim, "current": signal(), "memory": draw.choice(["none", "membrane"])}
        ],
        "probes": {"centre": [0.5] * dim, "edge": [0.03] * dim},
    }


def random_tree(seed, points=300):
    """An SWC file in depth-first order, with one of the kinds of soma."""
    draw = random.Random(seed)
    soma = [
        [(0, 0, 6, -1)],
        [(0, 0, 6, -1), (0, 6, 6, 1), (0, -6, 6, 1)],
        [(0, 0, 3, -1), (0, 3, 6, 1), (1, 7, 7, 2), (1, 12, 5, 3), (0, 15, 2, 4)],
        [(0, 0, 7, -1), (0, 4, 6, 1), (0, 9, 3, 2), (0, -3, 6, 1), (1, -8, 4, 4)],
    ][seed % 4]
    rows = [(1, x, y, 0, radius, parent) for x, y, radius, parent in soma]

    def grow(parent, kind, size):
        _, *place, _, _ = rows[parent - 1]
        step = draw.choice([0, 1, 1, 1, 1, 1]) if rows[parent - 1][0] != 1 else 1
        rows.append(
            (
                kind,
                *(round(c + step * draw.uniform(-12, 12), 3) for c in place),
                round(draw.uniform(0.3, 1.5), 3),
                parent,
            )
        )
        me, left = len(rows), size - 1
        while left:
            share = (
                left if draw.random() < 0.8 or rows[parent - 1][0] == 1 else draw.randint(1, left)
            )
            grow(me, kind, share)
            left -= share

    for _ in range(5):
        grow(1 if seed % 4 < 2 else draw.randint(1, len(soma)), draw.choice([2, 3, 4]), points // 5)
    return "".join(" ".join(map(str, (number, *row))) + "\n" for number, row in enumerate(rows, 1))
