"""What a .mod file declares: its variables, its ions and its currents."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from cablefx.nmodl.constants import size_of
from cablefx.nmodl.source import Source, Syntax
from cablefx.support.errors import InputError

# The simulator gives these their values, whatever the file says.
BUILT_IN = ("v", "t", "dt", "celsius", "diam")
_LONGEST_ARRAY = 1000
_IDLE_C = re.compile(r"/\*.*?(\*/|\Z)|//[^\n]*|#[ \t]*include[ \t]*<\w+(\.h)?>", re.S)
_WITHOUT_EFFECT = (
    "Model BlockComment LineComment UnitState IndependentBlock Range Global ThreadSafe "
    "ConductanceHint OntologyStatement"
).split()
_CALLABLE = {
    "ProcedureBlock": "PROCEDURE",
    "FunctionBlock": "FUNCTION",
    "DerivativeBlock": "DERIVATIVE",
    "KineticBlock": "KINETIC",
    "LinearBlock": "LINEAR",
    "NonLinearBlock": "NONLINEAR",
}
# The keywords that do not follow from the parser's name for a construct.
_KEYWORDS = {
    "BbcorePointer": "BBCOREPOINTER",
    "LonDiffuse": "LONGITUDINAL_DIFFUSION",
    "LonDifuse": "LONGITUDINAL_DIFFUSION",
    "RandomVarList": "RANDOM",
    "MutexLock": "MUTEXLOCK",
    "MutexUnlock": "MUTEXUNLOCK",
}


@dataclass(frozen=True)
class IonUse:
    """The variables of one ion that a file `reads` and `writes`, such as cai, cao, eca and ica."""

    reads: frozenset[str]
    writes: frozenset[str]
    valence: float | None


def ion_variables(ion: str) -> tuple[str, str, str, str]:
    """The names of an ion's inside and outside concentrations, its reversal and its current."""
    return f"{ion}i", f"{ion}o", f"e{ion}", f"i{ion}"


def c_code(verbatim: str) -> str:
    """What VERBATIM encloses, without comments and standard headers."""
    return _IDLE_C.sub("", verbatim).strip()


def heading_of(block: Syntax) -> str:
    """The words with which a block begins in the file."""
    if block["kind"] in _CALLABLE:
        return f"{_CALLABLE[block['kind']]} {block['name']}"
    return keyword_of(block)


def keyword_of(syntax: Syntax) -> str:
    """The keyword of a construct."""
    kind = syntax["kind"]
    words = re.findall("[A-Z][a-z]*", re.sub("(Block|Statement)$", "", kind))
    return _KEYWORDS.get(kind, "_".join(words).upper())


def unsupported(source: Source, syntax: Syntax, block: str = "") -> InputError:
    """The refusal of a construct that cablefx cannot run."""
    word = keyword_of(syntax)
    reason = (
        f"{word} is not supported. Write the mechanism without it; docs/nmodl.md lists what is."
    )
    if word == "VERBATIM":
        reason = (
            "VERBATIM holds C code, which is never run. Only `return 0;` in a procedure is "
            "supported: write the rest in NMODL."
        )
    return source.refusal(word, reason, block)


@dataclass(eq=False)
class Declarations:
    """The names of one file. An array's elements count as variables, such as "ca[0]".

    Attributes:
        values: Each of the file's own variables with its value before INITIAL.
        parameters, assigned, states: Those that stand under PARAMETER, ASSIGNED and STATE.
        ignored: The values that the file gives to variables which the simulator sets.
        units: As the file states them.
        unit_sizes: Of the units that the file defines; None for one that is not known.
        nonspecific: The names of the currents that belong to no ion.
        macros, lengths: The values of DEFINE, and each array's length.
        blocks: Those that can be called or solved, by name; and "INITIAL" and "BREAKPOINT".
    """

    source: Source
    values: dict[str, float] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)
    assigned: list[str] = field(default_factory=list)
    states: list[str] = field(default_factory=list)
    ignored: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    ions: dict[str, IonUse] = field(default_factory=dict)
    nonspecific: list[str] = field(default_factory=list)
    unit_sizes: dict[str, float | None] = field(default_factory=dict)
    macros: dict[str, int] = field(default_factory=dict)
    lengths: dict[str, int] = field(default_factory=dict)
    blocks: dict[str, Syntax] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not any(block["kind"] == "NeuronBlock" for block in self.source.blocks):
            raise InputError(
                f"{self.source.path}: it has no NEURON block. Give a mechanism's file."
            )
        for block in self.source.blocks:
            self._read(block)
        undeclared = set(re.findall(r"\w+", self.source.code)) - self.values.keys()
        for name in self.states:  # A state x has the parameter x0, even if that is not declared.
            if f"{name}0" in undeclared:
                self.parameters += self._declare({"name": f"{name}0"}, {"value": self.values[name]})
        for name in (*self.nonspecific, *self.written):
            self.values.setdefault(name, 0.0)
        for name in {*BUILT_IN, *self.read} - self.written:
            if value := self.values.pop(name, None):
                self.ignored[name] = value
        if "area" in self.values and "area" not in self.states:
            del self.values["area"]  # That of a compartment: any use of it is refused.
        for names in (self.parameters, self.assigned, self.states):
            names[:] = [name for name in dict.fromkeys(names) if name in self.values]

    @property
    def read(self) -> set[str]:
        """The ions' variables that the file reads."""
        return {name for use in self.ions.values() for name in use.reads}

    @property
    def written(self) -> set[str]:
        """The ions' variables that the file writes."""
        return {name for use in self.ions.values() for name in use.writes}

    def number(self, syntax: Syntax) -> float:
        """The value of a number, or of a name that DEFINE stands for."""
        return float(self.macros[syntax["macro"]] if syntax.get("macro") else syntax["value"])

    def elements(self, name: str | Syntax, length: Syntax | None = None) -> Iterator[str]:
        """A declared variable's name, or the names of an array's elements."""
        if not isinstance(name, str) and name["kind"] == "PrimeName":
            reason = f"{name['value']}' is a derivative, and cannot be declared. Remove the prime."
            raise self.source.refusal(f"{name['value']}'", reason)
        if not isinstance(name, str):
            name, length = name["name"], name["length"]
        if length is None:
            yield str(name)
            return
        if not 0 < (count := int(self.number(length))) <= _LONGEST_ARRAY:
            reason = f"{name} has {count:,} elements. Keep that from 1 to {_LONGEST_ARRAY:,}."
            raise self.source.refusal(str(name), reason)
        self.lengths[str(name)] = count
        yield from (f"{name}[{index}]" for index in range(count))

    def _declare(self, entry: Syntax, value: Syntax | None) -> list[str]:
        names = list(self.elements(entry["name"], entry.get("length")))
        for name in names:
            if value or name not in self.values:
                self.values[name] = self.number(value) if value else 0.0
            if unit := entry.get("unit"):
                self.units[name] = unit["name"]
        return names

    def _read(self, syntax: Syntax) -> None:
        match syntax["kind"]:
            case kind if kind in _WITHOUT_EFFECT:
                pass
            case "Verbatim" if not c_code(syntax["statement"]):
                pass
            case kind if kind in _CALLABLE:
                self.blocks[syntax["name"]] = syntax
                if not all(isinstance(each["name"], str) for each in syntax.get("parameters", ())):
                    reason = "an argument must be a plain name. Remove its prime or its index."
                    raise self.source.refusal("", reason, heading_of(syntax))
            case "InitialBlock" | "BreakpointBlock":
                if self.blocks.setdefault(word := keyword_of(syntax), syntax) is not syntax:
                    raise self.source.refusal(word, f"there are two {word} blocks. Join them.")
            case "NeuronBlock":
                for statement in syntax["statement_block"]["statements"]:
                    self._read(statement)
            case "UnitBlock":
                for definition in syntax["definitions"]:
                    self._read(definition)
            case "Suffix":
                self._require_a_density(syntax["type"])
            case "Useion":
                self._use_ion(syntax)
            case "Nonspecific":
                self.nonspecific += [current["name"] for current in syntax["currents"]]
            case "Define":
                self.macros[syntax["name"]] = int(self.number(syntax["value"]))
            case "UnitDef":
                size = size_of(syntax["unit2"]["name"], self.unit_sizes)
                self.unit_sizes[syntax["unit1"]["name"]] = size
            case "FactorDef":
                self.values[syntax["name"]] = self._named_constant(syntax)
            case "ParamBlock":
                for entry in syntax["statements"]:
                    self.parameters += self._declare(entry, entry["value"])
            case "ConstantBlock":
                for entry in syntax["statements"]:
                    self._declare(entry["constant"], entry["constant"]["value"])
            case "AssignedBlock":
                for entry in syntax["definitions"]:
                    self.assigned += self._declare(entry, None)
            case "StateBlock":
                for entry in syntax["definitions"]:
                    self.states += self._declare(entry, entry["start"])
            case "LocalListStatement":
                for entry in syntax["variables"]:
                    self._declare(entry, None)
            case _:
                raise unsupported(self.source, syntax)

    def _require_a_density(self, word: str) -> None:
        if word != "SUFFIX":
            raise self.source.refusal(
                word,
                f"{word} is not supported: only a mechanism with a SUFFIX lies on the membrane. "
                "Give it as a [[synapse]], a [[stimulus]] or a [[clamp]].",
            )

    def _use_ion(self, syntax: Syntax) -> None:
        ion = syntax["name"]
        reads, writes = (
            frozenset(entry["name"] for entry in syntax[side]) for side in ("readlist", "writelist")
        )
        for name in sorted((reads | writes) - set(ion_variables(ion))):
            reason = f"{name} is no variable of the ion {ion}. Use {', '.join(ion_variables(ion))}."
            raise self.source.refusal(name, reason, "USEION")
        if (reversal := f"e{ion}") in writes:
            reason = (
                f"WRITE {reversal} is not supported. Write a concentration, or set it in [ions]."
            )
            raise self.source.refusal(reversal, reason, "USEION")
        valence = self.number(syntax["valence"]["value"]) if syntax["valence"] else None
        if earlier := self.ions.get(ion):
            reads, writes = reads | earlier.reads, writes | earlier.writes
        self.ions[ion] = IonUse(reads, writes, valence)

    def _named_constant(self, syntax: Syntax) -> float:
        if syntax["value"]:
            return self.number(syntax["value"])
        top, bottom = (
            size_of(syntax[unit]["name"], self.unit_sizes) for unit in ("unit1", "unit2")
        )
        if not (top and bottom):
            name = syntax["name"]
            reason = (
                f"the units of the constant {name} are not known. Give its number under CONSTANT."
            )
            raise self.source.refusal(name, reason, "UNITS")
        return top / bottom
