"""The entries of a run's review log. An entry is never changed: a later one replaces it."""

import getpass
import secrets
from datetime import datetime
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat

Vector = tuple[FiniteFloat, FiniteFloat, FiniteFloat]
Rectangle = tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat]
"""The least x and y, then the greatest, in metres."""
MarkKind = Literal["debris", "open", "removed", "verified", "known", "false"]
"""The most cautious comes first. "verified" says that its author saw the place bare."""
Outcome = Literal["missing", "not_found", "found"]
"""Of the search for a lost tool, the most cautious first."""
Role = Literal["inspector", "second"]
FieldName = Literal["asset", "work_order", "operator", "equipment", "remarks"]
FIELDS: tuple[FieldName, ...] = get_args(FieldName)


def new_id() -> str:
    return secrets.token_hex(8)


def now() -> str:
    """The local time in ISO 8601."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def author_or_user(author: str | None) -> str:
    """`author`, or else the user's login name."""
    try:
        return author or getpass.getuser()
    except (KeyError, OSError):  # A container may run as a user who has no name.
        return "unknown"


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str = Field(default_factory=new_id)
    author: str = ""
    time: str = Field(default_factory=now)
    """Empty if an earlier release made the entry."""
    evidence: str = ""
    """The digest of the run as its author saw it."""
    replaces: tuple[str, ...] = ()
    """The ids of the entries on the same subject that its author saw. Clocks decide nothing."""


class Mark(_Entry):
    """A judgement of a finding. It names the finding's box, so that a change to it shows."""

    type: Literal["mark"] = "mark"
    position: Vector
    size: Vector
    kind: MarkKind
    note: str = ""
    visit: int = 1
    """The newest visit that had raised the finding."""

    def __str__(self) -> str:
        x, y, _ = self.position
        return f"Marked the finding at ({x:.2f}, {y:.2f}) m as {self.kind}. {self.note}"


class HandCheck(_Entry):
    """An area that a person checked."""

    type: Literal["check"] = "check"
    outline: tuple[Rectangle, ...] = ()
    """What was drawn on the plan."""
    patches: str = ""
    """Those of an area that was ticked, from `pack_patches`."""
    unmapped: bool = False
    """Whether it is of the surface that has no patches."""
    place: str
    """The same in words."""
    note: str = ""
    withdrawn: bool = False

    def __str__(self) -> str:
        return f"{'Withdrew' if self.withdrawn else 'Made'} the check of {self.place}. {self.note}"


class Text(_Entry):
    """The value of one of the sign-off's fields."""

    type: Literal["text"] = "text"
    name: FieldName
    text: str

    def __str__(self) -> str:
        return f"{self.name.replace('_', ' ').capitalize()}: {self.text}"


class Acceptance(_Entry):
    """Says that an excused object belongs where it is, and that its box holds nothing else."""

    type: Literal["acceptance"] = "acceptance"
    position: Vector
    size: Vector
    withdrawn: bool = False

    def __str__(self) -> str:
        x, y, _ = self.position
        action = "No longer accepts" if self.withdrawn else "Accepted"
        return f"{action} the excused object at ({x:.2f}, {y:.2f}) m."


class Confirmation(_Entry):
    """Says that a doubt about the run has been looked into, and does not apply."""

    type: Literal["confirmation"] = "confirmation"
    doubt: str
    """Its text."""
    withdrawn: bool = False

    def __str__(self) -> str:
        return f"{'No longer rules' if self.withdrawn else 'Ruled'} out this doubt: {self.doubt}"


class LostTool(_Entry):
    """A tool that is known to be lost, and what came of the search for it in this tank."""

    type: Literal["lost"] = "lost"
    name: str
    outcome: Outcome = "missing"

    def __str__(self) -> str:
        return f"Lost tool {self.name}: {self.outcome.replace('_', ' ')}."


class Signature(_Entry):
    """It holds while the run has the digest `evidence`, and just the other entries `covers`."""

    type: Literal["signature"] = "signature"
    inspector: str
    date: str = ""
    role: Role = "inspector"
    covers: tuple[str, ...]
    digest: str = ""
    """Of itself and of the entries that it covers. It is filled in when the log takes it."""

    def __str__(self) -> str:
        verb = "Signed" if self.role == "inspector" else "Countersigned"
        return f"{verb}: {self.inspector} {self.date}" if self.inspector else f"Not {verb.lower()}"


Entry = Annotated[
    Mark | HandCheck | Text | Acceptance | Confirmation | LostTool | Signature,
    Field(discriminator="type"),
]
