"""Which model object each key of a case file belongs to. docs/case-file.md describes them all."""

from collections.abc import Callable, Iterable
from typing import Any

from cablefx.model.conditions import Clamp, Stimulus
from cablefx.model.fitting import Fitting, Recording, recordings_from
from cablefx.model.membrane import Membrane
from cablefx.model.meshes import MeshFile, Shape
from cablefx.model.output_settings import Checkpointing, Output
from cablefx.model.scheme import Scheme, Settings
from cablefx.model.synapses import Synapse


def _typed(names: Iterable[str]) -> tuple[str, ...]:
    """Keep the field names that a case file can give: the communicator comes from the command."""
    return tuple(name for name in names if name != "comm")


COEFFICIENT_KEYS = ("mu", "diffusivity", "capacity")
MESH_ONLY_KEYS = ("drift", "terms")
SHAPE_KEYS = _typed(Shape.field_names())
FILE_KEYS = _typed(MeshFile.field_names())
CELL_KEYS = ("file", "scale", "max_length", "merge", "min_radius", "omit")

# The sections with fixed keys.
KEYS = {
    "model": (
        "gamma",
        "kappa",
        "form",
        *COEFFICIENT_KEYS,
        *MESH_ONLY_KEYS,
        "initial",
        "source",
        "reaction",
        "exact",
        "projection",
    ),
    "mesh": tuple(dict.fromkeys((*SHAPE_KEYS, *FILE_KEYS, *CELL_KEYS, "degree"))),
    "membrane": _typed(Membrane.field_names()),
    "time": _typed(Scheme.field_names()),
    "solver": _typed(Settings.field_names()),
    "output": _typed(Output.field_names()),
    "checkpoint": _typed(Checkpointing.field_names()),
    "fit": _typed(Fitting.field_names()),
}
# The sections that may be repeated, and those whose keys are the user's own names.
REPEATED = {
    "stimulus": _typed(Stimulus.field_names()),
    "clamp": _typed(Clamp.field_names()),
    "synapse": _typed(Synapse.field_names()),
    "recording": _typed(Recording.field_names()),
}
NAMED = ("parameters", "boundary", "probes", "integrals")
# In these sections letter case tells the user's own names apart.
CASE_SENSITIVE = ("parameters", "probes", "integrals")
# The sections of a neuron that hold a table for each of the user's names.
ON_THE_MEMBRANE = ("channels", "mechanisms", "ions")
# The attributes of a `Case` that one section gives, each with that section and what validates it.
PARTS: dict[str, tuple[str, Callable[[Any], object]]] = {
    "scheme": ("time", lambda table: Scheme(**table)),
    "settings": ("solver", lambda table: Settings(**table)),
    "output": ("output", lambda table: Output(**table)),
    "checkpoint": ("checkpoint", lambda table: Checkpointing(**table)),
    "fit": ("fit", lambda table: Fitting(**table)),
    "recordings": ("recording", recordings_from),
}

SECTIONS = (*KEYS, *REPEATED, *NAMED, *ON_THE_MEMBRANE)
HOMES = {key: section for section, keys in reversed(KEYS.items()) for key in keys}
