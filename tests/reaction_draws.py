"""Seeded problems with a reaction, for `time.tolerance`, and their solutions exact in time.

The cable has linear elements, whose matrices are written out here, and a reaction is M F(nodal
values). So each reference has the same error in space as cablefx.
"""

import math
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import cablefx

CELLS = 16
STEPS = 8
X = np.linspace(0, 1, CELLS + 1)
PROBES = {"near": 1, "middle": 7}
ROBIN = 3.0
# In doubles, Talbot's rule gains digits up to about this many nodes, and then has twelve.
NODES = 20
# A neuron's length in µm, and its capacity in nF/µm² and in nF, at a radius of 1 µm.
LENGTH = 1000
PER_AREA = 1e-5
CAPACITY = PER_AREA * 2 * np.pi * LENGTH

REACTIONS = ("3*(u - u**3)", "2*u*(1 - u)", "-4*u/(1 + u**2)", "sin(3*u)", "-20*u**3")
INITIALS = ("0*x", "0.2 + 2*x**2*(1 - x)", "0.1 + 0.7*(x < 0.375)")
LEFT_ENDS = ("value", "gradient", "current", "robin")


def assembled(own, neighbour):
    matrix = np.zeros((CELLS + 1, CELLS + 1))
    for cell in range(CELLS):
        matrix[cell : cell + 2, cell : cell + 2] += [[own, neighbour], [neighbour, own]]
    return matrix


MASS = assembled(1 / 3, 1 / 6) / CELLS
STIFFNESS = assembled(1, -1) * CELLS
LEFT = np.eye(CELLS + 1)[0]
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
POINTS = (X[:-1, None] + (1 + GAUSS_POINTS) / (2 * CELLS)).ravel()
WEIGHTED_HATS = np.maximum(1 - CELLS * np.abs(POINTS - X[:, None]), 0) * (
    np.tile(GAUSS_WEIGHTS, CELLS) / (2 * CELLS)
)


@cache
def formula(text):
    """One of this file's expressions as a function of u, x and t, read by Python itself."""
    return eval(f"lambda u=0, x=0, t=0: {text}", {"sin": np.sin, "exp": np.exp})


def load(text, t=0):
    return WEIGHTED_HATS @ formula(text)(x=POINTS, t=t)


def talbot(transform, t):
    """The inverse at t > 0 of a transform with vectors as values, by the fixed Talbot rule."""
    angles = np.arange(1, NODES) * np.pi / NODES
    cotangents = 1 / np.tan(angles)
    radius = 0.4 * NODES / t
    s = radius * np.append(1, angles * (cotangents + 1j))
    slopes = np.append(0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents))
    return (radius / NODES * np.exp(s * t) * slopes @ [transform(each) for each in s]).real


@dataclass(frozen=True)
class Draw:
    """The left end has a pulse, or a wave if it has a frequency. The right is sealed or at 0."""

    form: str
    gamma: float
    kappa: float
    mu: float
    diffusivity: float
    end: float
    reaction: str
    left: str = "gradient"
    is_sealed: bool = True
    pulse: tuple[float, float] = (0, 0)
    frequency: float = 0
    initial: str = "0*x"
    source: str = "0*x"

    @property
    def times(self):
        return np.arange(STEPS + 1) * self.end / STEPS

    @property
    def free(self):
        return slice(int(self.left == "value"), CELLS + self.is_sealed)

    @property
    def signal_text(self):
        if self.frequency:
            return f"sin({self.frequency!r}*t)"
        return "pulse(t, {!r}, {!r})".format(*self.pulse)

    def signal(self, t):
        on, off = self.pulse
        return np.sin(self.frequency * t) if self.frequency else 1.0 * ((on <= t) & (t < off))

    def data(self):
        robin = {"coefficient": ROBIN, "value": self.signal_text}
        boundary = {
            "left": {self.left: robin if self.left == "robin" else self.signal_text},
            "right": {"gradient" if self.is_sealed else "value": 0},
        }
        return {"initial": self.initial, "source": self.source, "boundary": boundary}

    def problem(self, folder):
        from dolfinx import mesh
        from mpi4py import MPI

        return cablefx.Problem(
            mesh.create_unit_interval(MPI.COMM_WORLD, CELLS),
            **{key: getattr(self, key) for key in ("form", "gamma", "kappa", "mu", "diffusivity")},
            reaction=self.reaction,
            probes={name: [node / CELLS] for name, node in PROBES.items()},
            **self.data(),
        )

    @cached_property
    def stiffness(self):
        return self.diffusivity * STIFFNESS + (self.left == "robin") * ROBIN * np.diag(LEFT)

    @cached_property
    def inflow(self):
        return {"value": 0, "robin": ROBIN}.get(self.left, 1) * LEFT

    def nodal(self, matrix, right_side, left_value):
        """Solve the free nodes' rows. `left_value` counts only where that end is given."""
        u = np.zeros(CELLS + 1, matrix.dtype)
        u[0] = left_value * (self.left == "value")
        free = self.free
        u[free] = np.linalg.solve(matrix[free, free], (right_side - matrix @ u)[free])
        return u


class Classical(Draw):
    """Any reaction at γ = κ = 1, by SciPy's Radau on M u, which passes through jumps unchanged."""

    @cached_property
    def exact(self):
        matrix = self.stiffness + self.mu**2 * MASS
        reaction = formula(self.reaction)

        def slope(t, charges, middle):
            signal = self.signal(t if self.frequency else middle)
            u = self.nodal(MASS, charges, signal)
            return MASS @ reaction(u) - matrix @ u + load(self.source, t) + signal * self.inflow

        charges = load(self.initial)
        fields = [self.nodal(MASS, charges, 0)]
        edges = np.union1d(self.times, self.pulse)
        for span in pairwise(edges):
            middle = np.mean(span)
            found = solve_ivp(slope, span, charges, "Radau", args=(middle,), rtol=1e-10, atol=1e-12)
            assert found.success
            charges = found.y[:, -1]
            if span[1] in self.times:
                signal = self.signal(span[1] if self.frequency else middle)
                fields.append(self.nodal(MASS, charges, signal))
        return self.with_given_values(np.array(fields))

    def with_given_values(self, fields):
        """A given value itself shows from the moment of its jump, and the interior only later."""
        if self.left == "value":
            fields[:, 0] = self.signal(self.times)
        return fields


class Linear(Classical):
    """A linear reaction at any orders, by the inverse of its Laplace transform."""

    def system(self, s):
        """The transformed equation's matrix, and the factors of u0 and of the left end's load."""
        growth = formula(self.reaction)(1.0)
        if self.form == "caputo":
            of_mass = s**self.gamma + self.mu**2 - growth
            return of_mass * MASS + self.stiffness, s ** (self.gamma - 1), 1
        memory = s ** (1 - self.gamma)
        of_mass = s + self.mu**2 * s ** (1 - self.kappa) - growth
        return of_mass * MASS + memory * self.stiffness, 1, 1 if self.left == "current" else memory

    def transfer(self, s):
        """From the left end's signal to each node, and last to the current into that end."""
        matrix, _, of_inflow = self.system(s)
        u = self.nodal(matrix, of_inflow * self.inflow, 1)
        return np.append(u, matrix[0] @ u)

    def unforced(self, s):
        """The transform of what the initial value and a steady source add."""
        matrix, of_initial, _ = self.system(s)
        return self.nodal(matrix, of_initial * load(self.initial) + load(self.source) / s, 0)

    def forced(self, t):
        if not self.frequency:
            return sum(
                sign * talbot(lambda s: self.transfer(s) / s, t - edge)
                for sign, edge in zip((1, -1), self.pulse, strict=True)
                if t > edge
            ) + np.zeros(CELLS + 2)
        # The wave's poles may lie outside the contour, so their part is taken out.
        pole = 1j * self.frequency
        steady = self.transfer(pole)

        def transient(s):
            whole = self.transfer(s)
            return ((whole - steady) / (s - pole) - (whole - steady.conj()) / (s + pole)) / 2j

        return (steady * np.exp(pole * t)).imag + talbot(transient, t)

    @cached_property
    def exact(self):
        later = [self.forced(t)[:-1] + talbot(self.unforced, t) for t in self.times[1:]]
        return self.with_given_values(np.array([self.nodal(MASS, load(self.initial), 0), *later]))


class Clamped(Linear):
    """The same cable as a neuron at rest, with a clamp on its left end."""

    def problem(self, folder):
        path = Path(folder, "cylinder.swc")
        path.write_text(f"1 3 0 0 0 1 -1\n2 3 {LENGTH} 0 0 1 1\n")
        # With times in ms, the equation's diffusivity is 5/ra and its μ² is 1000/rm.
        membrane = {"ra": 5 / self.diffusivity, "rm": 1000 / self.mu**2}
        return cablefx.Neuron(
            path,
            gamma=self.gamma,
            kappa=self.kappa,
            reaction=f"{PER_AREA}*({self.reaction})",
            membrane=membrane | {"rest": 0, "reference_time": 1},
            max_length=LENGTH / CELLS,
            clamps=[{"at": {"point": 1}, "voltage": self.signal_text}],
        )

    @cached_property
    def current(self):
        return CAPACITY * np.array([0, *(self.forced(t)[-1] for t in self.times[1:])])


@dataclass(frozen=True)
class Chosen(Draw):
    """u = (1 + t^γ + t²)/4 times a cosine's nodal values, which are an eigenvector of M⁻¹K.

    The source makes it so. Unless the cosine is constant, the reaction must be 3(u - u³).
    """

    half_waves: int = 0

    @property
    def shape(self):
        return np.cos(self.half_waves * np.pi * X)

    def derivative(self, order, powers):
        """The Riemann-Liouville derivative of a quarter of the sum of these powers of t."""
        factors = (math.gamma(p + 1) / math.gamma(p + 1 - order) / 4 for p in powers)
        terms = (f"{c!r}*t**({p - order!r})" for c, p in zip(factors, powers, strict=True))
        return f"({' + '.join(terms)})"

    def data(self):
        cosine = math.cos(self.half_waves * math.pi / CELLS)
        rate = self.diffusivity * 6 * CELLS**2 * (1 - cosine) / (2 + cosine)
        powers = (0, self.gamma, 2)
        u = self.derivative(0, powers)
        is_caputo = self.form == "caputo"
        linear = self.derivative(self.gamma if is_caputo else 1, powers[1:])
        for factor, order in ((rate, self.gamma), (self.mu**2, self.kappa)):
            if factor:
                linear += f" + {factor!r}*{self.derivative(0 if is_caputo else 1 - order, powers)}"
        data = {"boundary": {"rest": {"gradient": 0}}}
        if not self.half_waves:
            return data | {
                "initial": 0.25,
                "source": f"{linear} - ({self.reaction.replace('u', u)})",
            }

        def between(values):
            return lambda x: np.interp(x[0], X, values)

        source = [(f"{linear} - 3*{u}", between(self.shape)), (f"3*{u}**3", between(self.shape**3))]
        return data | {"initial": between(self.shape / 4), "source": source}

    @cached_property
    def exact(self):
        return np.outer((1 + self.times**self.gamma + self.times**2) / 4, self.shape)


def drawn_signal(random, end):
    if random.random() < 0.25:
        return {"frequency": float(random.uniform(20, 60) / end)}
    edges = np.sort(random.choice(np.arange(1, STEPS), 2, replace=False))
    # Each edge is on an output, between two, or just before one.
    lags = random.choice([0, random.random(), 10 ** random.uniform(-4, -1)], 2, p=[0.3, 0.4, 0.3])
    return {"pulse": tuple(((edges - lags) * end / STEPS).tolist())}


@cache
def draw(seed):
    """Of every five seeds, one is classical, two are linear, one is chosen and one is clamped."""
    random = np.random.default_rng(seed)
    kind, turn = seed % 5, seed // 5

    def any_of(*choices):
        return choices[random.integers(len(choices))]

    form = "caputo" if seed % 2 and kind != 4 else "riemann-liouville"
    gamma, kappa = random.uniform(0.1, 1, 2).tolist() if kind else (1, 1)
    kappa = gamma if form == "caputo" else kappa
    end = any_of(0.25, 1.0, 2.0)
    mu = any_of(1, 2) if kind == 4 else any_of(0, 1, 2)
    equation = (form, gamma, kappa, mu, any_of(0.02, 0.2, 1), end)
    if kind == 3:
        half_waves = turn // 2 % 2 * any_of(1, 3)
        reaction = REACTIONS[0] if half_waves else any_of(*REACTIONS)
        return Chosen(*equation, reaction, half_waves=half_waves)
    # Faster growth would put a pole near Talbot's contour.
    linear = f"{any_of(-30, -2, 0.4)}*u"
    data = drawn_signal(random, end)
    if kind == 4:
        return Clamped(*equation, linear, "value", **data)
    data |= {
        "left": LEFT_ENDS[(turn + kind) % 4],
        "is_sealed": any_of(True, False),
        "initial": any_of(*INITIALS),
    }
    if kind:
        return Linear(*equation, linear, source=any_of("0*x", "1 - x"), **data)
    source = any_of("0*x", f"exp(-4*(x - t/{end})**2)", f"x*sin({40 / end}*t)")
    # Fisher's reaction blows up from below 0, where a wave would take it.
    reactions = [each for each in REACTIONS if "pulse" in data or each != REACTIONS[1]]
    return Classical(*equation, any_of(*reactions), source=source, **data)


def mass_norms(fields):
    return np.sqrt(np.einsum("ti,ij,tj->t", fields, MASS, fields))


def error_of(drawn, tolerance, **options):
    """The true error as `time.tolerance` measures it, and the run's summary."""
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    is_neuron = isinstance(drawn, Clamped)
    scheme = cablefx.Scheme(drawn.end, STEPS, tolerance=tolerance)
    fields = np.zeros((STEPS + 1, CELLS + 1))
    with tempfile.TemporaryDirectory() as folder:
        problem = drawn.problem(folder)
        for state in cablefx.evolve(problem, scheme, **options):
            space = state.u.function_space
            owned = space.dofmap.index_map.size_local
            x = space.tabulate_dof_coordinates()[:owned, 0] / (LENGTH if is_neuron else 1)
            fields[state.step, np.rint(x * CELLS).astype(int)] = state.u.x.array[:owned]
        result = cablefx.solve(problem, scheme, **options)
    exact = drawn.exact
    errors = [mass_norms(world.allreduce(fields) - exact).max() / mass_norms(exact).max()]
    if is_neuron:
        miss = result.probes["clamp_current"] - drawn.current
        errors.append(np.abs(miss).max() / np.abs(drawn.current).max())
    else:
        for name, node in PROBES.items():
            trace = exact[:, node]
            errors.append(
                np.abs(result.probes[name] - trace).max() / np.abs(trace - trace[0]).max()
            )
    return max(errors), result.summary
