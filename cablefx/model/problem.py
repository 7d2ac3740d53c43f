"""A problem without units, on any mesh."""

from collections.abc import Hashable
from dataclasses import KW_ONLY
from typing import Annotated

from dolfinx.mesh import Mesh, MeshTags
from pydantic import BeforeValidator

from cablefx.geometry.domain import Domain
from cablefx.model.data import NonnegativeProfile, PositiveProfile
from cablefx.model.equation import Equation, Material, Units, one_or_more
from cablefx.model.meshes import MeshFile, Shape
from cablefx.model.orders import CaputoTerm
from cablefx.model.own_mesh import OwnMesh
from cablefx.model.tensors import Diffusivity, Drift
from cablefx.model.validation import validated
from cablefx.model.values import Check
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm

# These are checked together, by `OwnMesh`.
_LATER = Check(lambda given: given)
# A quadrature of a distributed order takes some tens.
_MOST_TERMS = 100


@validated(eq=False)
class Problem(Equation):
    """c u_t = D^(1-γ) div(a grad u) - D^(1-κ) (μ² u) + f on a DOLFINx mesh.

    The arguments mean what the case keys of the same names mean. Wherever a case file takes an
    expression, these also take a UFL expression, a function `f(x)`, `f(t)` or `f(x, t)` of
    coordinates with shape (3, n), or a list of pairs (function of t, function of space) to sum.

    Args:
        mesh: A DOLFINx mesh, or the `MeshData` that DOLFINx's gmsh reader returns.
        gamma, kappa: The orders, in (0, 1], or tables of them by region. κ is γ by default.
        form: "caputo" makes the equation c ∂^γ u = div(a grad u) - μ² u + f.
        mu, diffusivity, capacity: μ, a and c. Each may be a table by region. The diffusivity
            may be a symmetric tensor: a list of rows, a NumPy array or a UFL matrix.
        drift: b in div(a grad u - b u), with an entry for each coordinate.
        terms: In the Caputo form, further derivatives, each {"order": ..., "capacity": ...}.
        initial, source, exact: u at t = 0, f, and the solution if it is known. The initial value
            may be point charges, each {"at": point, "charge": ...}.
        reaction: F(u), which is added to f: an expression in u, x, y, z and t, a table of them by
            region, or a function `f(u)`, `f(u, x)` or `f(u, x, t)` of each node's own values.
        boundary: For each side, tag or "rest", one of {"value": ...}, {"gradient": ...},
            {"current": ...} and {"robin": {"coefficient": ..., "value": ...}}.
        stimuli: Point currents, each {"at": point, "current": ..., "memory": "none"}.
        probes: Points by name.
        integrals: Weights by name, each a function of space. The trace is ∫ weight × u.
        cell_tags: Regions, for coefficients given as {tag: value}.
        facet_tags: Boundaries. Without any tags they are the sides of the bounding box.
    """

    units = Units("none")
    default_condition = {"value": 0.0}  # noqa: RUF012
    default_mu = 1.0

    mesh: Annotated[Mesh | Shape | MeshFile, _LATER]
    _: KW_ONLY
    mu: NonnegativeProfile = 1.0
    diffusivity: Diffusivity = 1.0
    capacity: PositiveProfile = 1.0
    drift: Drift | None = None
    terms: Annotated[tuple[CaputoTerm, ...], BeforeValidator(one_or_more)] = ()
    cell_tags: Annotated[MeshTags | None, _LATER] = None
    facet_tags: Annotated[MeshTags | None, _LATER] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._source()
        if self.terms and not self.is_caputo:
            raise InputError(
                "model.terms: further derivatives belong to the Caputo equation. Add "
                'form = "caputo", or remove them.'
            )
        if len(self.terms) > _MOST_TERMS:
            raise InputError(
                f"model.terms: {len(self.terms):,} are past the limit of {_MOST_TERMS}. Use fewer."
            )
        for index, stimulus in enumerate(self.stimuli):
            if stimulus.units is not None:
                raise InputError(
                    f"stimulus[{index}]: units is for neurons: other meshes have no units. "
                    "Remove it."
                )

    def _source(self) -> Shape | MeshFile | OwnMesh:
        if isinstance(self.mesh, Shape | MeshFile):
            return self.mesh
        return OwnMesh.of(self.mesh, self.cell_tags, self.facet_tags)

    def further_terms(self) -> tuple[CaputoTerm, ...]:
        """The Caputo derivatives besides that of order γ."""
        return self.terms

    def ranks(self) -> Comm:
        """The MPI ranks that share the problem's mesh."""
        return self._source().comm

    def domain_key(self) -> Hashable | None:
        """A cache key for the problem's domain, which depends on its mesh alone."""
        with at("mesh"):
            return self._source().key()

    def build_domain(self) -> Domain:
        """Read or make the problem's mesh, with its regions and boundaries."""
        with at("mesh"):
            return self._source().build()

    def material(self, domain: Domain) -> Material:
        """The equation's coefficients, as the user gave them."""
        return Material(self.capacity, self.diffusivity, self.mu, drift=self.drift or ())

    def own_tables(self, material: Material | None) -> dict[str, dict[str, object]]:
        """The problem's coefficients under [model], and its keys under [mesh]."""
        others = {"initial": 0.0, "drift": self.drift, "terms": self.terms or None}
        model = {"mu": self.mu, "diffusivity": self.diffusivity, "capacity": self.capacity}
        mesh = vars(self.mesh) if isinstance(self.mesh, Shape | MeshFile) else {"own": self.mesh}
        return {"model": model | others, "mesh": dict(mesh)}

    def describe(self, domain: Domain, material: Material, measure: float) -> tuple[str, str]:
        """Describe the orders, and the domain's length, area or volume, to the user."""
        noun = ("length", "area", "volume")[domain.dim - 1]
        return self._described_orders(), f"{noun} {measure:.8g}"
