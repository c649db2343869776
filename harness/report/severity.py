"""How bad a result's worst finding is. The banner and the terminal take their colour from it."""

from typing import Any

GOOD, CAUTION, BAD = "good", "caution", "bad"
# Figures of summary.json that are findings when they are not zero.
_BAD = (
    "houses_violated",
    "customers_outside",
    "elements_overloaded",
    "steps_outside",
    "failed_steps",
    "steps_broken_by_controls",
    "held_to_nothing",
)
_CAUTION = (
    "houses_depends",
    "upgrades",
    "gap_hours",
    "conflicts",
    "estimated",
    "wasteful_curtailment",
)
_BREACHES = ("violations", "overloads", "steps_overloaded")


def severity(summary: dict[str, Any]) -> str:
    """From the figures alone, so that a folder of any release has one."""
    before = _is_breached(summary.get("before"))
    if "opendss" in summary:  # the state that the command leaves
        is_held = summary["options"].get("controls", "held") == "held"
        is_undone = is_held and (summary.get("with_controls") or {}).get("limits_hold") is False
        is_bad, before = _is_breached(summary["opendss"]) or is_undone, False
    else:
        is_bad = before and summary["command"] == "inspect"
    if is_bad or not summary["ok"] or any(map(summary.get, _BAD)):
        return BAD
    is_warned = any(note.startswith("Warning") for note in summary["notes"])
    return CAUTION if before or is_warned or any(map(summary.get, _CAUTION)) else GOOD


def _is_breached(figures: dict[str, Any] | None) -> bool:
    return any(map((figures or {}).get, _BREACHES))
