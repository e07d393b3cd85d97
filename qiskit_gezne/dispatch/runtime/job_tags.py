"""The job tag by which the parts of a run find each other.

A large run is sent as several Runtime jobs, its parts. Each carries one tag, such as
`gezne4-3f9a0c41-2of3`: the stored format, a random name for the run, and the part's number. The halves of a
part that was too large add `a` and `b`. Tags can be searched even where the service hides a job's inputs.
"""

import re
import secrets
from collections.abc import Iterable
from typing import NamedTuple

from ...records.formats import FORMAT

_PATTERN = re.compile(
    r"gezne(?P<format>\d+)-(?P<run>[0-9a-f]{8,10})-(?P<number>\d+)of(?P<parts>\d+)(?P<half>[ab]*)"
)


class PartTag(NamedTuple):
    """Part `part` of `parts`, counted from 0, of one call of `run`. Jobs store these fields by name."""

    run: str
    part: int
    parts: int
    format: int = FORMAT
    half: str = ""

    @property
    def text(self) -> str:
        """The tag as the service holds it."""
        return f"gezne{self.format}-{self.run}-{self.part + 1}of{self.parts}{self.half}"

    def of_all_parts(self) -> list[PartTag]:
        """The tags of all parts of this run, in order."""
        return [self._replace(part=part, half="") for part in range(self.parts)]

    def halves(self) -> list[PartTag]:
        """The tags of the two jobs that take the place of this one, if it was too large."""
        return [self._replace(half=self.half + letter) for letter in "ab"]


def new_part_tags(parts: int) -> list[PartTag]:
    """The tags of a new run. They ignore the seed, since equal runs must not be taken for duplicates."""
    return PartTag(secrets.token_hex(4), 0, parts).of_all_parts()


def find_part_tag(tags: Iterable[str] | None) -> PartTag | None:
    """Our tag among those of a job, if it has one."""
    for tag in tags or ():
        if match := _PATTERN.fullmatch(tag):
            number, parts, version = (int(match[name]) for name in ("number", "parts", "format"))
            return PartTag(match["run"], number - 1, parts, version, match["half"])
    return None


def is_part_tag(tag: str) -> bool:
    """Whether a tag is ours and not the user's."""
    return bool(_PATTERN.fullmatch(tag))


def user_tags(tags: Iterable[str] | None) -> list[str]:
    """The tags without ours, which a user may have copied from an earlier job."""
    return [tag for tag in tags or () if not is_part_tag(tag)]
