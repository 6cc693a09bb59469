"""The user's own names for users, stations and pilots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lsfd_opt.inputs import Array

# A message stays within a line or two.
_MOST_USERS_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class Labels:
    """Text for each user [user], each station [bs] and each user's pilot [user]."""

    user: tuple[str, ...]
    bs: tuple[str, ...]
    pilot: tuple[str, ...]


def numbered(stations: int, pilot: Array, start: int = 0) -> Labels:
    """Labels that count from `start`."""
    return Labels(
        user=tuple(str(user + start) for user in range(len(pilot))),
        bs=tuple(str(bs + start) for bs in range(stations)),
        pilot=tuple(str(index + start) for index in pilot.tolist()),
    )


def with_pilots(labels: Labels, old: Array, new: Array) -> Labels:
    """The labels after the users' pilots [user] change. A pilot that was in use keeps its name."""
    names = dict(zip(old.tolist(), labels.pilot, strict=True))
    for pilot in sorted(set(new.tolist()) - set(names)):
        number = pilot
        while str(number) in names.values():
            number += 1
        names[pilot] = str(number)
    pilot_names = tuple(names[pilot] for pilot in new.tolist())
    return Labels(user=labels.user, bs=labels.bs, pilot=pilot_names)


def printable(text: str) -> str:
    """Escape control characters, which would break a table or steer a terminal."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in text
    )


def name_users(labels: Labels, users: Array) -> str:
    """A short list of users, for messages."""
    names = [printable(labels.user[user]) for user in users[:_MOST_USERS_NAMED]]
    if len(users) > _MOST_USERS_NAMED:
        names.append("...")
    noun = "user" if len(users) == 1 else "users"
    return f"{noun} {', '.join(names)}"


def labels_from(stored: Mapping[str, Sequence[str]], stations: int, users: int) -> Labels:
    """Labels out of a file. Raises ValueError if they do not fit."""
    labels = Labels(
        user=tuple(map(str, stored["user"])),
        bs=tuple(map(str, stored["bs"])),
        pilot=tuple(map(str, stored["pilot"])),
    )
    if len(labels.user) != users or len(labels.bs) != stations or len(labels.pilot) != users:
        raise ValueError("The labels do not fit the arrays.")
    return labels
