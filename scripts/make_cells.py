"""Write the morphologies in meshes/: the two Rallpacks and a branched cell."""

import math
import random
from pathlib import Path

from scipy.optimize import fsolve

MESHES = Path(__file__).parent.parent / "meshes"


def write(name, comments, points):
    """Write points of type, x, y, z, radius and parent, numbered from 1."""
    rows = [
        f"{number} {kind} {x:.6f} {y:.6f} {z:.6f} {radius:.8f} {parent}"
        for number, (kind, x, y, z, radius, parent) in enumerate(points, 1)
    ]
    heading = [f"# {comment}" for comment in (*comments, "Written by scripts/make_cells.py.")]
    (MESHES / name).write_text("\n".join([*heading, *rows, ""]), encoding="utf-8")


def equivalent_frustum(length, radius, far_radius):
    """The length and near radius that give a frustum a cylinder's area and resistance."""

    def mismatch(unknowns):
        span, near = unknowns
        area = (near + far_radius) * math.hypot(span, near - far_radius)
        return area / (2 * radius * length) - 1, span / (near * far_radius) * radius**2 / length - 1

    return fsolve(mismatch, [length, 1.2 * radius], xtol=1e-12)


def rallpack2():
    """SWC cannot step a radius without adding a ring of membrane, so each cylinder is a frustum."""
    lengths, radii = [], [0.77 * 8 * 2 ** (-6)]
    for level in reversed(range(10)):
        span, near = equivalent_frustum(32 * 2 ** (-level / 3), 8 * 2 ** (-2 * level / 3), radii[0])
        lengths.insert(0, span)
        radii.insert(0, near)
    points = [(3, 0, 0, 0, radii[0], -1)]

    def grow(parent, level, angle):
        _, x, y, *_ = points[parent - 1]
        x, y = x + lengths[level] * math.cos(angle), y + lengths[level] * math.sin(angle)
        points.append((3, x, y, 0, radii[level + 1], parent))
        number = len(points)
        for turn in (-1, 1) if level < 9 else ():
            grow(number, level + 1, angle + turn * 0.7 * 0.85**level)

    grow(1, 0, 0)
    return points


def branched_cell():
    """A spherical soma with five basal trees, an apical one and an axon."""
    generator = random.Random(1)
    points = [(1, 0, 0, 0, 9, -1)]

    def grow(parent, kind, angle, radius, segments, depth):
        for _ in range(segments):
            _, x, y, z, *_ = points[parent - 1]
            angle, radius = angle + generator.gauss(0, 0.12), max(0.97 * radius, 0.2)
            step = 10 if parent == 1 else 15
            x, y, z = (
                x + step * math.cos(angle),
                y + step * math.sin(angle),
                z + generator.gauss(0, 2),
            )
            points.append((kind, x, y, z, radius, parent))
            parent = len(points)
        for turn in (-0.45, 0.45) if depth else ():
            grow(parent, kind, angle + turn, 0.65 * radius, generator.randint(3, 6), depth - 1)

    grow(1, 4, math.pi / 2, 2.0, 20, 3)
    for angle in (0.2, -0.6, 2.9, -2.5, -1.9):
        grow(1, 3, angle, 0.9, 3, 2)
    grow(1, 2, -1.3, 0.5, 20, 0)
    return points


if __name__ == "__main__":
    write(
        "rallpack1.swc",
        ["Rallpack 1: a cylinder 1 mm long and 1 um in diameter."],
        [(3, 0, 0, 0, 0.5, -1), (3, 1000, 0, 0, 0.5, 1)],
    )
    about = [
        "Rallpack 2: a binary tree of 10 levels. Point 1 is the root and point 11 a tip.",
        "Each branch is a frustum with the area and the resistance of the Rallpack's cylinder.",
    ]
    write("rallpack2.swc", about, rallpack2())
    write("branched-cell.swc", ["An invented pyramidal cell."], branched_cell())
