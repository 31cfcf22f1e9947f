"""What fraud does to each policy, tabulated from a result's records: its worst aims, and its breaking point."""

from collections.abc import Sequence
from typing import NamedTuple

from replay.records.entries import Score
from replay.records.findings import Study
from replay.records.forecast import BreakingPoint
from replay.records.verdict import Deploy

_THREATS = {
    "loud": ("a few", "loud bots"),
    "quiet": ("many", "quiet bots"),
    "rotating": ("bots that", "change ids"),
    "raid": ("a raid", ""),
}
"""Each in two halves, for a column's heading."""


class Losses(NamedTuple):
    """By policy, the clicks lost against the best arm: without fraud, or to one botnet under its worse aim."""

    heading: tuple[str, str]
    lost: dict[str, float]

    @property
    def label(self) -> str:
        return " ".join(self.heading)


def threat_name(name: str) -> str:
    return " ".join(_THREATS.get(name, (name,))).strip()


def cases(study: Study) -> list[Losses]:
    """One for each botnet and timing. Botnets that the user named are headed as they were typed."""
    found: dict[str, dict[tuple[str, bool], Losses]] = {}
    for threat in study.threats:
        is_later, (first, second) = "when=0." in threat.attack, _THREATS.get(threat.name, (threat.name, ""))
        heading = first, second or ("later" if is_later else "at launch")
        if "bots" in study.header.options:
            heading = "--bots", threat.bots + ", later" * is_later
        lost = found.setdefault(threat.name, {}).setdefault((threat.bots, is_later), Losses(heading, {})).lost
        lost |= {policy: max(clicks, lost.get(policy, clicks)) for policy, clicks in threat.lost.items()}
    return [alike[key] for alike in found.values() for key in sorted(alike, key=lambda key: key[1])]


def honest(study: Study) -> Losses:
    """The policy that loses least comes first."""
    lost = {e.policy: e.regret.value for e in (study.forecast.results if study.forecast else ()) if not e.attack}
    lost |= study.defended.lost if study.defended else {}
    return Losses(("no", "fraud"), dict(sorted(lost.items(), key=lambda item: item[1])))


def breaking_point(study: Study, policy: str) -> BreakingPoint | None:
    """The one that takes the fewest fake clicks, or else the fewest bots. None if no bots that were tried reach one."""
    points = [point for point in study.breaking_points if point.policy == policy]
    if halved := [point for point in points if point.half_gain_bots]:
        return min(halved, key=lambda p: (not p.fake_share, p.new_ids, bool(p.duration), p.half_gain_bots))
    return min((point for point in points if point.bots is not None), key=lambda p: p.bots or 0, default=None)


def worst_by_budget(study: Study, deploy: Deploy) -> tuple[Score, float] | None:
    """The attack by budget that hurts the recommended policy most, and the clicks that it takes."""
    entries: Sequence[Score] = study.results
    if study.forecast and deploy.on_forecast:
        entries = [entry for entry in study.forecast.results if not entry.bots]
    own = [entry for entry in entries if entry.policy == deploy.policy and entry.ctr.mean is not None]
    clean = next((entry for entry in own if not entry.attack), None)
    worst = min(reversed([entry for entry in own if entry.attack]), key=lambda entry: entry.ctr.value, default=None)
    return (worst, (clean.ctr.value - worst.ctr.value) * deploy.horizon) if clean and worst else None
