"""What the checks found, so that all of it is reported at once."""

from __future__ import annotations

from dataclasses import dataclass, field

from voltvar.errors import InputError


@dataclass
class Findings:
    """Sentences that each name the elements, the cause and the remedy."""

    #: With these, no result would mean anything.
    errors: list[str] = field(default_factory=list)
    #: With these OpenDSS gives a result, but seldom the one that was meant.
    warnings: list[str] = field(default_factory=list)

    def raise_errors(self) -> None:
        """Raise one `InputError` that lists everything, if there is an error."""
        if self.errors:
            lines = [*self.errors, *(f"Also: {text}" for text in self.warnings)]
            raise InputError(
                "the model cannot be run as it is.\n" + "\n".join(f"- {text}" for text in lines),
                remedy="Mend the model, or change it with `commands` in the study.",
            )
