"""Results that earlier releases saved get what those did not store: the answer, and the facts that it rests on."""

import dataclasses
import math

from msgspec import UNSET
from msgspec.structs import replace

from replay.attacks.bots import parse_bots
from replay.attacks.spec import parse_attack
from replay.decision.action import horizon_of, lead_from_records
from replay.decision.answer import answered, for_groups
from replay.engine.world import TooFew
from replay.forecast.lead import Lead
from replay.records.findings import Findings, Grouped, Study
from replay.records.forecast import Threat
from replay.records.verdict import Contest, Deploy
from replay.stats.choice import Choice

_LOUD = 10
"""The visits a day from which a bot counts as loud."""


def _threats(study: Study) -> list[Threat]:
    """The second release saved its botnets only among the forecast's entries, and gave them no names."""
    found: dict[tuple[str, str], Threat] = {}
    for entry in study.forecast.results if study.forecast else ():
        if entry.attack and entry.bots:
            visits = entry.bots.lower().partition("x")[2].strip()
            name = "raid" if ":" in visits else "quiet" if visits.isdigit() and int(visits) < _LOUD else "loud"
            threat = found.setdefault((entry.attack, entry.bots), Threat(name, entry.attack, entry.bots, 0.0, {}))
            threat.lost[entry.policy] = entry.regret.value
    return list(found.values())


def _described(study: Study) -> Study:
    """With each threat's start and size, which earlier releases left in the texts of its attack and its bots."""
    threats = [replace(t, begins=parse_attack(t.attack).begin, size=parse_bots(t.bots).in_words) for t in study.threats]
    return replace(study, threats=threats)


def _from_the_replay(test: Contest, study: Study) -> Deploy | None:
    """The first release recommended no policy, so the leader of its replay stands in."""
    if test.leader is None or not study.rounds:
        return None
    log, policies = study.log, list(dict.fromkeys([test.leader, *test.tied]))
    logged = study.rounds * ((log.clicks or 0) / log.rows if log.rows else study.uniform_ctr or 0)
    choice = Choice(0, 1 if policies[1:] else None, math.nan, math.nan, bool(test.pick), math.inf)
    return choice.record(policies, test.ctr[test.leader].scaled(study.rounds, -logged), logged, study.rounds, "replay")


def _lead(study: Study, codes: set[str]) -> Lead:
    lead, log = lead_from_records(study), study.log
    if "logger-used-context" not in codes or log.thinned:
        return lead
    at_random = sum((arm.rows or 0) * (arm.rate or 0) for arm in log.arms) / (log.rows or 1)
    return dataclasses.replace(lead, from_targeting=max(log.mean_reward - at_random, 0) * horizon_of(study))


def _upgraded(study: Study) -> Study:
    """Only the warnings of an earlier result say whether it had too few users or clicks, or was thinned."""
    if study.too_few is not UNSET and (study.action or not study.verdict):
        return _described(study)
    codes = {warning.code for warning in study.warnings}
    if study.too_few is UNSET:
        too_few: TooFew = "users" if "few-users" in codes else "clicks" if "few-clicks" in codes else None
        study = replace(study, too_few=too_few, threats=study.threats or _threats(study))
    if (verdict := study.verdict) and not verdict.deploy:
        study = replace(study, verdict=replace(verdict, deploy=_from_the_replay(verdict.clean, study)))
    study = replace(study, log=replace(study.log, thinned="weighted" in codes or None))
    return answered(_described(study), _lead(study, codes))


def upgraded(findings: Findings) -> Findings:
    if not isinstance(findings, Grouped):
        return _upgraded(findings) if isinstance(findings, Study) else findings
    groups = [replace(group, study=group.study and _upgraded(group.study)) for group in findings.groups]
    if (verdict := findings.verdict) and not verdict.next_test:
        found = for_groups(verdict.deploy, [group.study for group in groups if group.study])
        verdict = replace(found, answer=verdict.answer or found.answer)
    return replace(findings, groups=groups, verdict=verdict)
