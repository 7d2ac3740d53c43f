"""What users give as text, UFL or Python, turned into signals, profiles and data."""

from collections.abc import Callable, Mapping

import numpy as np

from cablefx.expressions.parse import parse
from cablefx.expressions.separate import separate
from cablefx.expressions.tree import ON_A_NEURON, ONE, ZERO, Node, number
from cablefx.fem.data.callables import PythonProfile, PythonSignal
from cablefx.fem.data.functions import UNIFORM, ByRegion, Data, ExpressionProfile, Profile, Signal
from cablefx.fem.data.ufl_profile import UflProfile
from cablefx.geometry.domain import Domain, bounding_box
from cablefx.model.data import GivenData, GivenProfile, GivenSignal, arguments_of, is_ufl
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import anywhere

# Two factors of e^200 = 7e86 can be multiplied by each other and by any coefficient.
_MODERATE_EXPONENT = 200
# A peak between so many samples would have to be steep indeed, to climb another 500 to overflow.
_SAMPLED_TIMES = 4097


class DataReader:
    """Turns one problem's validated values into functions, for a run up to `end`.

    Attributes:
        variables_used: Which variables the expressions so far depend on.
    """

    def __init__(self, domain: Domain, names: Mapping[str, Node], end: float) -> None:
        self.domain = domain
        self.names = names
        self.end = end
        self.variables_used: set[str] = set()

    def node(self, given: float | str | Node) -> Node:
        """The tree of a number or an expression."""
        if isinstance(given, Node):
            node = given
        else:
            node = parse(given, self.names) if isinstance(given, str) else number(given)
        self.variables_used |= node.variables
        return node

    def signal(self, key: str, given: GivenSignal) -> Signal:
        """Read the value of `key` as a function of t alone."""
        if callable(given):
            return Signal(key, PythonSignal(key, given, self.end), waveform=id(given))
        return Signal.of(key, self.node(given))

    def profile(self, key: str, given: GivenProfile) -> Profile:
        """Read the value of `key` as a function of space alone."""
        if isinstance(given, Mapping):
            return self._by_region(key, given)
        if is_ufl(given):
            return UflProfile(key, self.domain, given)
        if callable(given):
            return PythonProfile(key, given, self.domain.comm).tried_on(self.domain)
        return ExpressionProfile(self.node(given))

    def data(self, key: str, given: GivenData) -> Data:
        """Read the value of `key` as a function of space and time, separated as far as possible."""
        if isinstance(given, tuple):
            pairs = ((self.signal(key, time), self.profile(key, space)) for time, space in given)
            return Data(key, tuple(pairs))
        if isinstance(given, float | str):
            return self.separated(key, self.node(given))
        if callable(given) and not is_ufl(given) and arguments_of(given) != "x":
            return self._of_time(key, given)
        return Data(key, ((Signal.of(key, ONE), self.profile(key, given)),))

    def _of_time(self, key: str, function: Callable[..., object]) -> Data:
        arguments = arguments_of(function)
        if arguments == "t":
            return Data(key, ((self.signal(key, function), UNIFORM),))
        ordered = function if arguments == "xt" else lambda x, t: function(t, x)
        of_both = PythonProfile(key, ordered, self.domain.comm, self.end)
        return Data(key, inseparable=of_both.tried_on(self.domain))

    def separated(self, key: str, node: Node) -> Data:
        """Split an expression into products of a signal and a profile, and an inseparable rest."""
        pairs, remainder = separate(node, self._is_moderate)
        terms = tuple((Signal.of(key, time), ExpressionProfile(space)) for time, space in pairs)
        if remainder == ZERO:
            return Data(key, terms)
        in_time = Signal.of(key, remainder)
        return Data(key, terms, ExpressionProfile(remainder), in_time.breaks, in_time.peaks)

    def _is_moderate(self, exponent: Node) -> bool:
        """Whether e to the `exponent` is far from overflow, on the mesh and well past the end."""
        mesh = self.domain.mesh
        corners = np.pad(bounding_box(mesh), ((0, 0), (0, 3 - mesh.geometry.dim)))
        points = dict(zip("xyz", np.vstack([mesh.geometry.x, corners]).T, strict=True))
        if exponent.variables & ON_A_NEURON.keys():
            cells = np.arange(len(self.domain.labels))
            ends = np.array([[0.0], [1.0]])
            x = np.moveaxis(mesh.geometry.x[mesh.geometry.dofmaps[0][cells]], 2, 0)
            points = dict(zip("xyz", x, strict=True)) | self.domain.medium.variables(cells, ends)
        values = exponent.evaluate({"t": np.linspace(0, 2 * self.end, _SAMPLED_TIMES), **points})
        return not anywhere(self.domain.comm, np.any(values > _MODERATE_EXPONENT))

    def _by_region(self, key: str, table: Mapping[str, GivenProfile]) -> Profile:
        domain = self.domain
        present = domain.labels_present()
        parts = []
        default = None
        first_given: dict[int, tuple[str, Profile]] = {}
        for name, given in table.items():
            profile = self.profile(f"{key}.{name}", given)
            if name.casefold() == "default" and all(g.name != name for g in domain.regions):
                default = profile
                continue
            with at(key):
                labels = np.intersect1d(domain.region(name).members, present)
            for label in labels.tolist():
                other_name, other_profile = first_given.setdefault(label, (name, profile))
                if other_profile != profile:
                    raise InputError(
                        f"{key}: the regions '{other_name}' and '{name}' overlap and differ in "
                        "value. Give one of them, and `default` for the rest."
                    )
            parts.append((labels, profile))

        remaining = np.setdiff1d(present, list(first_given))
        if default is not None:
            parts.append((remaining, default))
        elif remaining.size:
            names = [f"'{g}'" for g in domain.regions if np.isin(g.members, remaining).any()]
            what = f"region {', '.join(names)}" if names else "a part outside all regions"
            raise InputError(f"{key}: {what} has no value. Give each region one, or add `default`.")
        return ByRegion(tuple((labels, profile) for labels, profile in parts if labels.size))
