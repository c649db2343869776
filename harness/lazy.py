"""pandas, which takes half a second to import and is not needed until there is an answer."""

import sys
from functools import cache
from importlib import import_module
from threading import Thread
from typing import TYPE_CHECKING, Any


class _Pandas:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module("pandas"), name)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _Pandas()

__all__ = ["import_meanwhile", "import_without_pandas", "pd"]


@cache
def import_meanwhile() -> None:
    """Call this before a long solve, which leaves Python free."""
    if "pandas" not in sys.modules:
        Thread(target=import_module, args=["pandas"]).start()


def import_without_pandas(module: str) -> None:
    """opendssdirect imports pandas if it can, for helpers that the command never calls."""
    if "pandas" in sys.modules:
        return
    sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        import_module(module)
    finally:
        del sys.modules["pandas"]
