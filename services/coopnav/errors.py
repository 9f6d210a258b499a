"""How trouble is reported: one exception for what stops the work, one tally for what does not."""

from collections import Counter
from collections.abc import Callable

SHOWN_PER_REASON = 3
MAX_WARNINGS = 200


class CoopnavError(Exception):
    """A fault that the user can mend. The message names the input, the place, the cause and the remedy."""


class Diagnostics:
    """Passes warnings on as they arise and counts what was skipped, without flooding either way."""

    def __init__(self, on_warning: Callable[[str], None] | None = None) -> None:
        self.warnings: list[str] = []
        self.skipped: Counter[str] = Counter()
        self._on_warning = on_warning

    def warn(self, message: str) -> None:
        """Report something once, however often it is said."""
        if len(self.warnings) < MAX_WARNINGS and message not in self.warnings:
            self.warnings.append(message)
            if self._on_warning:
                self._on_warning(message)

    def skip(self, reason: str, detail: str, count: int = 1) -> None:
        """Count a skipped item. `reason` is a fixed phrase; `detail` names the place and is shown the first times."""
        if self.skipped[reason] < SHOWN_PER_REASON:
            self.warn(f"{detail} ({reason}, skipped)")
        self.skipped[reason] += count

    def summary(self) -> str:
        """One line with the count for each reason; empty when nothing was skipped."""
        counts = ", ".join(f"{reason}: {count}" for reason, count in self.skipped.most_common())
        return f"skipped {counts}" if counts else ""


class CoopnavWarning(UserWarning):
    """How the Python API reports input that it skipped or had to make an assumption about."""
