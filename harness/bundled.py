"""The feeders that come with the package, and the files beside them."""

from pathlib import Path

NAMES = ("bus12", "utility")


def folder() -> Path:
    installed = Path(__file__).with_name("dss_models")
    return installed if installed.is_dir() else Path(__file__).parents[1] / "dss_models"


def or_bundled(path: Path) -> Path:
    """A path such as bus12/prices.csv means the bundled file, unless the user has such a file."""
    is_named = len(path.parts) == 2 and path.parts[0] in NAMES
    return (
        folder() / path if is_named and not path.exists() and (folder() / path).is_file() else path
    )
