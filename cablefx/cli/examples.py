"""The example cases. A wheel carries a copy of the repository's demos/ and meshes/."""

from pathlib import Path

from cablefx.support.errors import InputError, excerpt, suggestion

_PACKAGE = Path(__file__).parent.parent
_PACKED = _PACKAGE / "data"
DEMOS = _PACKED / "demos" if _PACKED.is_dir() else _PACKAGE.parent / "demos"
BUILT_IN = "square"


def examples() -> dict[str, Path]:
    """Return the case file of each built-in example, by the example's name."""
    return {path.stem: path for path in sorted(DEMOS.glob("*.toml"))}


def example(name: str) -> Path:
    """Return the case file of the built-in example with this name."""
    known = examples()
    wanted = name.casefold().removesuffix(".toml").replace("_", "-")
    if wanted not in known:
        raise InputError(
            f"there is no example {excerpt(name)}. {suggestion(name, known)} `cablefx init` lists "
            "them."
        )
    return known[wanted]
