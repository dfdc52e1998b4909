"""The scenario files that ship with the package. Nothing here imports a numerical library."""

from pathlib import Path

FOLDER = Path(__file__).parent


def presets() -> dict[str, str]:
    """Each preset's name and description, which is the first line of its file."""
    files = sorted(FOLDER.glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: file.read_text("utf-8").partition("\n")[0].removeprefix("# ") for file in files}


def template() -> str:
    """A commented scenario file to start from. It solves as it stands."""
    return (FOLDER / "template.txt").read_text("utf-8")
