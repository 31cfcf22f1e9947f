"""`--by`: one study for each group, and how often and by how much each policy wins."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from adapters import Log, LogError, Note
from replay import streams
from replay.decision.answer import for_groups
from replay.decision.groups import PastTest, decide, share_of
from replay.engine.drive import threads
from replay.engine.world import LoggedArms
from replay.errors import PolicyError, UsageError
from replay.forecast import posterior, rates
from replay.progress import Advance, silent
from replay.records.base import Range, rounded
from replay.records.entries import Entry
from replay.records.findings import MANY_GROUPS, AllGroups, Group, Grouped, Standing, Study, Summary
from replay.records.verdict import GroupsVerdict
from replay.runs.prepared import Prepared, Workers, of_log
from replay.runs.request import Request
from replay.stats.estimate import Estimate, Floats
from replay.study.evaluate import Ask
from replay.study.preparing import prepare

_SWINGING = 0.1
"""A new test is taken to swing if more than this share of the groups do."""


class Studied(NamedTuple):
    group: Group
    past_test: PastTest | None = None
    """For `pick`, unless the group is unusable or its arms come and go."""


def _past_test(name: str, prepared: Prepared, among: int) -> PastTest | None:
    if prepared.request.command != "pick" or not isinstance(log := prepared.world, LoggedArms) or log.arms_change:
        return None
    seed = streams.key(prepared.request.options.seed, "group", name)
    arms = posterior.draw(log, rates.estimate(log.summary), prepared.swings, prepared.deployment.days, seed)
    return share_of(arms, among), prepared.deployment


def _study_group(name: str, log: Log, request: Request, ask: Ask, among: int, jobs: int) -> Studied:
    try:
        prepared = of_log(*prepare(log, request.options, silent), request, Workers(jobs))
        return Studied(Group(name, ask(prepared, silent)), _past_test(name, prepared.advised_on, among))
    except PolicyError:
        raise
    except (LogError, UsageError) as error:
        return Studied(Group(name, None, str(error)))


def study_groups(
    groups: Sequence[tuple[str, Log]], among: int, request: Request, ask: Ask, jobs: int, advance: Advance
) -> list[Studied]:
    """Study some of a log's groups, which number `among` in all. Many are shared out whole, a few run by run."""
    request, found = replace(request, brief=among > MANY_GROUPS), []
    across, within = (jobs, 1) if request.brief else (1, jobs)
    with threads(across) as do:
        for result in do(partial(_study_group, *group, request, ask, among, within) for group in groups):
            found.append(result)
            advance(1)
    return found


def _lift_over_groups(clicks: Floats, uniform: Floats) -> Range:
    """The ratio of the sums, as a mean of small groups' ratios is biased. The groups count as a random sample."""
    if not uniform.any():
        return Range()
    ratio = float(clicks.sum() / uniform.sum())
    return Estimate(ratio - 1, by_run=(clicks - ratio * uniform) / uniform.mean()).interval().record()


class _Showing(NamedTuple):
    """One policy in one group. `wins` is 1 for the most clicks, shared out on a tie."""

    entry: Entry
    wins: float
    study: Study


def _standings(studies: Sequence[Study], request: Request) -> list[Standing]:
    """Clean traffic has the budget "0"."""
    lines: dict[tuple[str | None, str, str], list[_Showing]] = {}
    for study, budget in itertools.product(studies, [None, *request.budgets]):
        wanted = (True, budget.rounds(study.rounds)) if budget else (False, 0)
        entries = [entry for entry in study.results if (bool(entry.scenario), entry.budget) == wanted]
        for entry in entries:
            rivals = [other.ctr.value for other in entries if other.scenario == entry.scenario]
            showing = _Showing(entry, (entry.ctr.value == max(rivals)) / rivals.count(max(rivals)), study)
            lines.setdefault((entry.scenario, budget.text if budget else "0", entry.policy), []).append(showing)
    return [_standing(*key, showings) for key, showings in lines.items()]


def _standing(scenario: str | None, budget: str, policy: str, showings: list[_Showing]) -> Standing:
    lifts = [entry.lift for entry, _, _ in showings]
    verdicts = [study.verdict for _, _, study in showings if study.verdict]
    clicks = np.array([entry.ctr.value * study.rounds for entry, _, study in showings])
    uniform = np.array([(study.uniform_ctr or 0) * study.rounds for _, _, study in showings])
    return Standing(
        policy=policy,
        scenario=scenario,
        budget=budget,
        groups=len(showings),
        wins=rounded(sum(showing.wins for showing in showings)),
        picked=sum((v.under_fraud if scenario else v.clean).pick == policy for v in verdicts) if verdicts else None,
        above_uniform=sum((lift.low or 0) > 0 for lift in lifts),
        below_uniform=sum((lift.high or 0) < 0 for lift in lifts),
        lift=_lift_over_groups(clicks, uniform),
        clicks=rounded(clicks.sum()),
    )


def _verdict(tests: list[PastTest], studies: list[Study], request: Request) -> GroupsVerdict | None:
    if sum(not arms.is_steady for arms, _ in tests) > _SWINGING * len(tests):
        request = request.on_swinging_log()
    deploy = decide(tests, request.policies, request.options.seed, request.options.threads)
    return for_groups(deploy, studies) if deploy else None


def _total_gain(studies: Sequence[Study]) -> Range | None:
    """The ends are added up too, since the groups of one log may all fade together."""
    actions = [study.action for study in studies if study.action and study.action.do in ("show", "run")]
    gains = [(each.gain.value, each.gain.low or 0, each.gain.high or 0) for each in actions if each.gain]
    return Range(*(rounded(sum(ends)) for ends in zip(*gains, strict=True))) if gains else None


def summarise(studied: list[Studied], request: Request) -> Grouped:
    groups = [each.group for each in studied]
    if not (studies := [group.study for group in groups if group.study]):
        raise LogError(f"None of the {len(groups):,} groups can be replayed. The first: {groups[0].error}")
    usable = [study for study in studies if study.rounds]
    examples: dict[str, list[tuple[str, str]]] = {}
    for group in groups:
        for code, message in {note.code: note.message for note in group.warnings}.items():
            examples.setdefault(code, []).append((group.name, message))
    return Grouped(
        header=request.header,
        log=AllGroups(rows=sum(study.log.rows or 0 for study in studies)),
        rounds=sum(study.rounds for study in usable),
        verdict=_verdict([each.past_test for each in studied if each.past_test], studies, request),
        summary=Summary(len(groups), len(usable), _standings(usable, request), _total_gain(studies)),
        groups=groups,
        warnings=[
            Note(code, f"In {len(cases):,} of {len(groups):,} groups, such as {cases[0][0]!r}: {cases[0][1]}")
            for code, cases in examples.items()
        ],
    )
