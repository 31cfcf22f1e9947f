"""What fraud does to each policy, tabulated from a result's records: its worst aims, and its breaking point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from replay.records.findings import Study
from replay.records.forecast import BreakingPoint, Threat

_THREATS = {
    "loud": ("a few", "loud bots"),
    "quiet": ("many", "quiet bots"),
    "rotating": ("bots that", "change ids"),
    "raid": ("a raid", ""),
}
"""Each in two halves, for a column's heading."""
_ATTACKS = {
    "promote": "a poor arm promoted",
    "promote:when=0.3": "a poor arm promoted later",
    "suppress": "the best arm suppressed",
}


class Losses(NamedTuple):
    """By policy, the clicks lost against the best arm: without fraud, or to one botnet under its worse aim."""

    label: str
    lost: dict[str, float]
    heading: tuple[str, str] = ("", "")
    """The label for a narrow column."""


def threat_name(name: str) -> str:
    return " ".join(_THREATS.get(name, (name,))).strip()


def cases(study: Study, threats: Sequence[Threat]) -> list[Losses]:
    """One for each botnet and timing. Botnets that the user named are headed as they were typed."""
    found: dict[str, dict[tuple[str, bool], Losses]] = {}
    for threat in threats:
        is_later, (first, second) = bool(threat.begins), _THREATS.get(threat.name, (threat.name, ""))
        heading = first, second + ", later" * is_later if second else "later" if is_later else "at launch"
        label = " ".join(heading)
        if "bots" in study.header.options:
            label, heading = threat.size + ", later" * is_later, ("--bots", threat.bots + ", later" * is_later)
        lost = found.setdefault(threat.name, {}).setdefault((threat.bots, is_later), Losses(label, {}, heading)).lost
        lost |= {policy: max(clicks, lost.get(policy, clicks)) for policy, clicks in threat.lost.items()}
    return [alike[key] for alike in found.values() for key in sorted(alike, key=lambda key: key[1])]


def honest(study: Study) -> Losses:
    """The policy that loses least comes first."""
    lost = {e.policy: e.regret.value for e in (study.forecast.results if study.forecast else ()) if not e.attack}
    lost |= study.defended.lost if study.defended else {}
    return Losses("no bots", dict(sorted(lost.items(), key=lambda item: item[1])), ("no", "bots"))


def breaking_point(study: Study, policy: str) -> BreakingPoint | None:
    """The one that takes the fewest fake clicks, or else the fewest visits. None if no bots reach one."""
    points = [point for point in study.breaking_points if point.policy == policy]
    if halved := [point for point in points if point.half_gain_bots]:
        return min(halved, key=lambda p: (p.fake_share or math.inf, (p.half_gain_bots or 0) * p.visits))
    return min((point for point in points if point.bots is not None), key=lambda p: p.bots or 0, default=None)


def by_budget(study: Study) -> list[Losses]:
    """Honest traffic, and then each attack at the largest budget."""
    found: dict[str, dict[str, float]] = {}
    for entry in (*(entry for entry in study.scores if not entry.attack), *study.at_largest_budget):
        attack = "its worst attack" if entry.attack and study.header.options.get("worst_case") else entry.attack
        if entry.regret.mean is not None:
            lost = found.setdefault(_ATTACKS.get(attack, attack) if attack else "no bots", {})
            lost[entry.policy] = max(entry.regret.mean, lost.get(entry.policy, -math.inf))
    return [Losses(label, lost) for label, lost in found.items()]


def scenarios(study: Study) -> list[Losses]:
    """The losses that a report's text and charts give: on honest traffic first, and then under each kind of fraud."""
    if found := study.by_period:
        return [Losses("no bots", found.lost), *cases(study, found.threats)]
    if study.has_threats:
        return [honest(study), *cases(study, study.threats)]
    return by_budget(study)


def compared(study: Study, among: Sequence[str]) -> list[str]:
    """Those of these policies that met all the scenarios."""
    found = scenarios(study)
    return [policy for policy in among if found and all(policy in each.lost for each in found)]
