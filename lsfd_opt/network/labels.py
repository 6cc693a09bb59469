"""The user's own names for users, stations and pilots."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lsfd_opt.inputs import Array


@dataclass(frozen=True, kw_only=True)
class Labels:
    """Text for each user [user], each station [bs] and each user's pilot [user]."""

    user: tuple[str, ...]
    bs: tuple[str, ...]
    pilot: tuple[str, ...]


def numbered(stations: int, pilot: Array, start: int = 0) -> Labels:
    """Labels that count from `start`."""
    return Labels(
        user=tuple(str(n + start) for n in range(len(pilot))),
        bs=tuple(str(bs + start) for bs in range(stations)),
        pilot=tuple(str(t + start) for t in pilot.tolist()),
    )


def with_pilots(labels: Labels, old: Array, new: Array) -> Labels:
    """The labels after the users' pilots [user] change. A pilot that was in use keeps its name."""
    names = dict(zip(old.tolist(), labels.pilot, strict=True))
    for pilot in sorted(set(new.tolist()) - set(names)):
        names[pilot] = next(x for x in map(str, itertools.count(pilot)) if x not in names.values())
    return Labels(user=labels.user, bs=labels.bs, pilot=tuple(names[t] for t in new.tolist()))


def printable(text: str) -> str:
    """Escape control characters, which would break a table or steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def name_users(labels: Labels, users: Array) -> str:
    """A short list of users, for messages."""
    names = [printable(labels.user[n]) for n in users[:8]] + ["..."] * (len(users) > 8)
    return f"user{'s' * (len(users) != 1)} {', '.join(names)}"


def labels_from(stored: Mapping[str, Sequence[str]], stations: int, users: int) -> Labels:
    """Labels out of a file. Raises ValueError if they do not fit."""
    user, bs, pilot = (tuple(map(str, stored[name])) for name in ("user", "bs", "pilot"))
    if (len(user), len(bs), len(pilot)) != (users, stations, users):
        raise ValueError("The labels do not fit the arrays.")
    return Labels(user=user, bs=bs, pilot=pilot)
