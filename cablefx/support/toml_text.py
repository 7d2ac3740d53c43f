"""A case's tables as TOML text."""

from collections.abc import Mapping

import tomli_w

# Their order is that of the columns of probes.csv.
_ORDERED = ("probes", "integrals")


def toml_text(sections: Mapping[str, object]) -> str:
    """Write the sections. Ordered ones go inline, since `tomli_w` moves tables behind values."""
    texts = [tomli_w.dumps({k: table for k, table in sections.items() if k not in _ORDERED})]
    for name in _ORDERED:
        if isinstance(table := sections.get(name), Mapping):
            texts.append(f"[{name}]\n" + "".join(f"{_pair(*item)}\n" for item in table.items()))
    return "\n".join(texts)


def _pair(key: str, value: object) -> str:
    if not isinstance(value, Mapping):
        return tomli_w.dumps({key: value}).rstrip()
    return f"{_pair(key, 0).removesuffix('0')}{{ {', '.join(_pair(*i) for i in value.items())} }}"
