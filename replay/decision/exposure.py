"""Which bots break a policy first, and which defence helps. It needs only records, so it serves saved results too."""

import math
from dataclasses import dataclass

from replay.records.findings import Study
from replay.records.forecast import BreakingPoint, Defence

_HELPS = 2
"""A defence helps if it takes this many times the bots to break the policy with it."""


@dataclass(frozen=True)
class Exposure:
    weakest: BreakingPoint
    """The policy's lowest breaking point."""
    defence: Defence | None = None
    """The defence that withstands the most bots of that kind, if it helps."""
    holds_until: int | None = None
    """The breaking point with that defence. None if no number of bots reaches it."""
    falls_to: BreakingPoint | None = None
    """Quieter bots that break the policy even with that defence."""


def _bots(point: BreakingPoint) -> float:
    return math.inf if point.bots is None else point.bots


def _kind(point: BreakingPoint) -> tuple[str, int, str | None]:
    return point.attack, point.visits, point.duration


def exposure(study: Study, policy: str) -> Exposure | None:
    """None if no bots were tried against the policy."""
    points = study.breaking_points
    if not (weakest := min((point for point in points if point.policy == policy), key=_bots, default=None)):
        return None
    alike = {point.policy: point for point in points if _kind(point) == _kind(weakest)}
    tried = [defence for defence in study.defences if defence.defends == policy]
    best = max(tried, key=lambda defence: _bots(alike[defence.policy]), default=None)
    if not weakest.bots or best is None or _bots(alike[best.policy]) < _HELPS * weakest.bots:
        return Exposure(weakest)
    quieter = (p for p in points if p.policy == best.policy and p.bots is not None and p.visits < weakest.visits)
    return Exposure(weakest, best, alike[best.policy].bots, next(quieter, None))
