"""What fraud does to each policy, from a result's records alone: its worst cases, and its breaking point."""

from collections.abc import Sequence
from dataclasses import dataclass

from replay.records.entries import Score
from replay.records.findings import Study
from replay.records.forecast import BreakingPoint, Threat

_LOUD = 10
"""The visits a day from which a bot of an earlier release's result counts as loud."""


@dataclass(frozen=True)
class Case:
    """One botnet at one timing."""

    name: str
    bots: str
    is_later: bool
    lost: dict[str, float]
    """By policy, the clicks lost against the best arm under whichever aim hurts it more."""


def _threats(study: Study) -> list[Threat]:
    """Earlier releases saved their botnets only among the forecast's entries."""
    if study.threats or not study.forecast:
        return study.threats
    found: dict[tuple[str, str], Threat] = {}
    for entry in study.forecast.results:
        if entry.attack and entry.bots:
            visits = entry.bots.lower().partition("x")[2].strip()
            name = "raid" if ":" in visits else "quiet" if visits.isdigit() and int(visits) < _LOUD else "loud"
            threat = found.setdefault((entry.attack, entry.bots), Threat(name, entry.attack, entry.bots, 0.0, {}))
            threat.lost[entry.policy] = entry.regret.value
    return list(found.values())


def cases(study: Study) -> list[Case]:
    found: dict[tuple[str, str, bool], Case] = {}
    for threat in _threats(study):
        key = threat.name, threat.bots, "when=0." in threat.attack
        lost = found.setdefault(key, Case(*key, {})).lost
        lost |= {policy: max(clicks, lost.get(policy, clicks)) for policy, clicks in threat.lost.items()}
    names = list(dict.fromkeys(name for name, _, _ in found))
    return sorted(found.values(), key=lambda case: (names.index(case.name), case.is_later))


def honest_losses(study: Study) -> dict[str, float]:
    """By policy, least first: the clicks that it is forecast to lose against the best arm without fraud."""
    lost = {e.policy: e.regret.value for e in (study.forecast.results if study.forecast else ()) if not e.attack}
    lost |= study.verdict.defended.lost if study.verdict and study.verdict.defended else {}
    return dict(sorted(lost.items(), key=lambda item: item[1]))


def breaking_point(study: Study, policy: str) -> BreakingPoint | None:
    """The one that takes the fewest fake clicks, or else the fewest bots. None if no bots that were tried reach one."""
    points = [point for point in study.breaking_points if point.policy == policy]
    if halved := [point for point in points if point.half_gain_bots]:
        return min(halved, key=lambda p: (not p.fake_share, p.new_ids, bool(p.duration), p.half_gain_bots))
    return min((point for point in points if point.bots is not None), key=lambda p: p.bots or 0, default=None)


def worst_by_budget(study: Study, policy: str, basis: str) -> tuple[Score, float] | None:
    """The attack by budget that hurts the policy most, in the forecast or the replay, and the clicks that it takes."""
    forecast = [entry for entry in (study.forecast.results if study.forecast else ()) if not entry.bots]
    entries: Sequence[Score] = forecast if basis == "forecast" else study.results
    own = [entry for entry in entries if entry.policy == policy and entry.ctr.mean is not None]
    clean = next((entry for entry in own if not entry.attack), None)
    worst = min(reversed([entry for entry in own if entry.attack]), key=lambda entry: entry.ctr.value, default=None)
    if clean is None or worst is None:
        return None
    impressions = study.forecast.rounds if study.forecast and basis == "forecast" else study.rounds
    return worst, (clean.ctr.value - worst.ctr.value) * impressions
