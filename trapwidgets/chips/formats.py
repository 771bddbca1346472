"""What the writers and readers of masks agree on."""

from pathlib import Path

from trapwidgets.atomic import PathLike

LAYERS = {"rf": 1, "ground": 2, "control": 3, "sites": 4, "vias": 5}
MAX_VERTICES = 2_000_000
MAX_DEPTH = 64

_FORMATS = {
    ".gds": "gds",
    ".gds2": "gds",
    ".gdsii": "gds",
    ".oas": "oasis",
    ".oasis": "oasis",
    ".dxf": "dxf",
    ".svg": "svg",
}


def format_of(path: PathLike, *known: str, packed: bool = False) -> str:
    """The one among the `known` formats that the suffix of `path` stands for.

    If it may be `packed`, a last suffix of .gz is passed over.
    """
    try:
        suffix = Path(path).suffix
        if packed and suffix.lower() == ".gz":
            suffix = Path(Path(path).stem).suffix
    except TypeError:
        raise ValueError(f"path must be the name of a file, got {type(path).__name__}") from None
    if _FORMATS.get(suffix.lower()) not in known:
        listed = ", ".join(key for key, name in _FORMATS.items() if name in known)
        raise ValueError(f"{path}: the suffix must be one of {listed}, got {suffix!r}")
    return _FORMATS[suffix.lower()]


def check_vertices(count: int) -> None:
    """Refuse a layer that is too large, before it is flattened."""
    if count > MAX_VERTICES:
        raise ValueError(
            f"the layer unfolds to at least {count:,} vertices, beyond the limit of "
            f"{MAX_VERTICES:,}. Choose a part of it with top=."
        )


def check_nesting(name: str, within: tuple[str, ...]) -> None:
    """Refuse a cell or block that is placed within itself, or too deep."""
    if name in within:
        raise ValueError(f"{name!r} contains itself")
    if len(within) > MAX_DEPTH:
        raise ValueError(f"its references are nested beyond the limit of {MAX_DEPTH} levels")
