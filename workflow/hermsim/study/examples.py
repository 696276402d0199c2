"""The ready-made study files."""

from pathlib import Path


def examples() -> dict[str, Path]:
    """Each file by its name. They lie inside an installed package, and beside it in a clone."""
    package = Path(__file__).parents[1]
    folder = package / "studies" if (package / "studies").is_dir() else package.parent / "studies"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
