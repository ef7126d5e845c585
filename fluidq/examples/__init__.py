"""The bundled model files."""

from pathlib import Path

from fluidq._errors import ModelError, suggest

__all__ = ["names", "path"]

_FOLDER = Path(__file__).parent


def names() -> tuple[str, ...]:
    """Return the examples' names."""
    return tuple(sorted(file.stem for file in _FOLDER.glob("*.toml")))


def path(name: str) -> Path:
    """Return an example's file, which `fluidq.load`, `solve` and `validate` take."""
    if name not in names():
        raise ModelError(f"there is no example '{name}'; {suggest(name, names())}")
    return _FOLDER / f"{name}.toml"
