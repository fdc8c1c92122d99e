"""Moments and spans as text: ISO 8601, with RFC 9557's brackets for what that cannot say.

2026-10-25T02:30:00+01:00[Europe/Paris][_fold=1]
12:00:00+01:00[_name=CET]
P3DT4.000005S
"""

from __future__ import annotations

import re
import sys
from datetime import datetime, time, timedelta, timezone
from typing import Any

_ZONE = r"[\w+-]{1,32}(?:/[\w+-]{1,32}){0,3}"
_SUFFIXES = re.compile(
    rf"(?:\[(?P<zone>{_ZONE})\])?"
    r"(?P<fold>\[_fold=1\])?"
    r"(?:\[_name=(?P<name>.*)\])?",
    re.ASCII | re.DOTALL,
)
_SPAN = re.compile(r"P(-?\d{1,9})DT(\d{1,5})(?:\.(\d{1,6}))?S", re.ASCII)


def moment_to_text(moment: datetime | time) -> str:
    """A zone that is neither a ZoneInfo nor a `timezone` goes as its offset at that moment."""
    zone: Any = moment.tzinfo
    text = (datetime if isinstance(moment, datetime) else time).isoformat(moment)  # type: ignore[arg-type]
    if issubclass(type(zone), getattr(sys.modules.get("zoneinfo"), "ZoneInfo", ())) and zone.key:
        text += f"[{zone.key}]"
    if moment.fold:
        text += "[_fold=1]"
    if type(zone) is timezone and len(zone.__getinitargs__()) > 1:  # type: ignore[attr-defined]
        text += f"[_name={zone.tzname(None)}]"
    return text


def moment_from_text(cls: Any, text: str) -> Any:
    start, bracket, rest = text.partition("[")
    moment = cls.fromisoformat(start)
    if not bracket:
        return moment
    said = _SUFFIXES.fullmatch(bracket + rest)
    if said is None:
        raise ValueError(f"{bracket + rest!a:.60} is not a zone")
    zone, fold = moment.tzinfo, int(bool(said["fold"]))
    if said["zone"]:
        zone = zone_from_text(said["zone"])
        # Other languages have no fold, and say by the offset which of two like times they mean.
        offsets = [moment.replace(tzinfo=zone, fold=each).utcoffset() for each in (0, 1)]
        if moment.utcoffset() == offsets[1] != offsets[0]:
            fold = 1
    elif said["name"] is not None:
        zone = timezone(moment.utcoffset(), said["name"])
    return moment.replace(tzinfo=zone, fold=fold)


def zone_to_text(zone: Any) -> str:
    if zone.key is None:
        raise ValueError("a zone that was read from a file has no key to be known by")
    return str(zone.key)


def zone_from_text(key: str) -> Any:
    from zoneinfo import ZoneInfo

    if not re.fullmatch(_ZONE, key, re.ASCII):
        raise ValueError(f"{key!a:.60} is not a zone")
    try:
        return ZoneInfo(key)
    except (LookupError, OSError):
        raise ValueError(f"this machine does not know the zone {key}") from None


def span_to_text(span: timedelta) -> str:
    fraction = f".{span.microseconds:06}".rstrip("0") if span.microseconds else ""
    return f"P{span.days}DT{span.seconds}{fraction}S"


def span_from_text(text: str) -> timedelta:
    if not (said := _SPAN.fullmatch(text)):
        raise ValueError(f"{text!a:.60} is not like P3DT4.5S")
    return timedelta(int(said[1]), int(said[2]), int((said[3] or "").ljust(6, "0")))
