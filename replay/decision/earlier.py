"""Results that earlier releases saved get what those did not store: the answer, and the facts that it rests on."""

import math

from msgspec import UNSET
from msgspec.structs import replace

from replay.decision.answer import answered, for_a_new_test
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


def _from_the_replay(test: Contest, study: Study) -> Deploy | None:
    """The first release recommended no policy, so the leader of its replay stands in. It gets no command."""
    if test.leader is None or not study.rounds:
        return None
    log, policies = study.log, list(dict.fromkeys([test.leader, *test.tied]))
    logged = study.rounds * ((log.clicks or 0) / log.rows if log.rows else study.uniform_ctr or 0)
    choice = Choice(0, 1 if policies[1:] else None, math.nan, math.nan, bool(test.pick), math.inf)
    return choice.record(policies, test.ctr[test.leader].scaled(study.rounds, -logged), logged, study.rounds, "replay")


def _upgraded(study: Study) -> Study:
    """Only the warnings of an earlier result say whether it had too few users or clicks."""
    if study.too_few is not UNSET:
        return study
    codes = {warning.code for warning in study.warnings}
    study = replace(study, too_few="users" if "few-users" in codes else "clicks" if "few-clicks" in codes else None)
    study = replace(study, threats=study.threats or _threats(study))
    if study.deploy or not (verdict := study.verdict):
        return answered(study)
    study = answered(replace(study, verdict=replace(verdict, deploy=_from_the_replay(verdict.clean, study))))
    assert study.verdict and study.answer
    return replace(study, verdict=replace(study.verdict, answer=replace(study.answer, command=None)))


def upgraded(findings: Findings) -> Findings:
    if not isinstance(findings, Grouped):
        return _upgraded(findings) if isinstance(findings, Study) else findings
    groups = [replace(group, study=group.study and _upgraded(group.study)) for group in findings.groups]
    if (verdict := findings.verdict) and not verdict.answer:
        verdict = replace(verdict, answer=for_a_new_test(verdict.deploy))
    return replace(findings, groups=groups, verdict=verdict)
