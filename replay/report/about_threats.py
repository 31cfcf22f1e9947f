"""What fraud does, in an analyst's words: the threats, the defences that stop them, and the breaking point."""

from collections.abc import Iterator, Sequence

from adapters.errors import counted
from replay.decision import exposure
from replay.decision.answer import Action, Answer, arms_differ
from replay.decision.exposure import Case
from replay.records.findings import Study
from replay.records.forecast import BreakingPoint
from replay.records.verdict import Defended, Deploy
from replay.report import words
from replay.report.about_forecast import deployment
from replay.report.blocks import Block, Table, TableCell, Text
from replay.report.measure import Measure

_THREATS = {
    "loud": ("a few", "loud bots"),
    "quiet": ("many", "quiet bots"),
    "rotating": ("bots that", "change ids"),
    "raid": ("a raid", ""),
}
_AIMS = {"promote": "promote the worst arm", "suppress": "suppress the best arm"}
_NOTICEABLE = 0.05
"""Fraud that takes a smaller share of a policy's gain is no reason to choose another."""
_POINTS_LISTED = 3


def _threat(name: str) -> str:
    return " ".join(_THREATS.get(name, (name,))).strip()


def label(data: Study, case: Case) -> tuple[str, str]:
    """In two halves, for a column's heading. Botnets that the user named are given as they were typed."""
    if "bots" in data.header.options:
        return "--bots", case.bots + ", later" * case.is_later
    first, second = _THREATS.get(case.name, (case.name, ""))
    return first, second or ("later" if case.is_later else "at launch")


def _bots(point: BreakingPoint, bots: int) -> str:
    stay = f" for {point.duration}" if point.duration else ""
    if point.new_ids:
        return f"{counted(bots * point.visits, 'visit')} a day under new ids{stay}"
    return f"{counted(bots, 'bot')} at {counted(point.visits, 'visit')} a day{stay}"


def _breaks(point: BreakingPoint) -> str:
    if not point.half_gain_bots:
        bots = f"with {_bots(point, point.bots)}" if point.bots else "even without bots"
        return f"is worse than an equal split {bots}"
    bots = _bots(point, point.half_gain_bots)
    if not point.fake_share:
        return f"loses half its gain to {bots} that never click"
    return f"loses half its gain once {words.share(point.fake_share)} of clicks are fake ({bots})"


def compared(data: Study, found: Answer) -> dict[str, str]:
    """The policies that the answer sets side by side, and their headings."""
    assert found.deploy is not None
    plain, defended = found.deploy.policy, data.verdict.defended if data.verdict else None
    named = ["ab-test" if found.action is Action.AB_TEST else None, plain, defended.robust if defended else None]
    columns = {policy: policy for policy in named if policy}
    if defended and defended.policy != plain and found.action is Action.RUN:
        columns[defended.policy] = "as advised"
    return {policy: title for policy, title in columns.items() if policy in exposure.honest_losses(data)}


def _cure(defended: Defended) -> Iterator[str]:
    falls, worsens = ([_threat(name) for name in names] for names in (defended.falls, defended.worsens))
    if not falls:
        yield "The advised policy keeps over half its gain under every threat."
    else:
        harm = ", and its defences can add to that loss" if worsens == falls else ""
        yield f"The advised policy {'still ' * bool(defended.holds)}falls to {words.listed(falls)}{harm}."
    if worsens and worsens != falls:
        yield f"Its defences can add to the loss from {words.listed(worsens)}, at one aim or timing."
    if "rotating" in defended.falls and "trusted=" not in defended.policy:
        yield "Against new ids, learn only from trusted users: see trusted=."


def _by_budget(data: Study, deploy: Deploy, measure: Measure) -> Iterator[str]:
    """Where the traffic is not known, fraud is a share of the impressions."""
    if not (found := exposure.worst_by_budget(data, deploy.policy, deploy.basis)):
        return
    worst, lost = found
    attack = f"Fraud on {words.share(worst.budget_share)} of {words.unit(data)}"
    if lost < _NOTICEABLE * deploy.gain.value:
        yield f"No attack that was tried takes {words.share(_NOTICEABLE)} of that gain."
        return
    text = f"{attack} ({worst.attack}) would cost {deploy.policy} {measure.amount(lost)}{measure.or_money(lost)}."
    verdict = data.verdict
    robust = verdict.deploy_under_fraud if verdict else None
    if verdict and robust and robust.basis == deploy.basis and verdict.switch_at is not None:
        text += f" {robust.policy} earns more if the chance of that is over {words.percent(verdict.switch_at)}."
    yield text


def of_answer(data: Study, found: Answer) -> Iterator[Block]:
    """Only for what the answer advises: there is no gain to lose otherwise."""
    if found.action is Action.SHOW_BEST:
        yield Text("Bots cannot steer a fixed arm. `replay fraud` says what they do to a bandit.")
    if found.action is Action.AB_TEST:
        yield Text("Bots that strike during a test can choose its winner. `replay fraud` says how.")
    if found.action is not Action.RUN or not (deploy := found.deploy):
        return
    measure, columns = Measure.of(data), compared(data, found)
    cases = [case for case in exposure.cases(data) if deploy.policy in case.lost and deploy.basis == "forecast"]
    if not cases:
        hint = not (data.log.live or (data.forecast and data.forecast.traffic))
        said = [*_by_budget(data, deploy, measure), *["Add --traffic N (a day) to see bots and defences."] * hint]
        yield Text(" ".join(said) or "`replay fraud` says what attacks would cost it.")
        return
    lines = [("no fraud", exposure.honest_losses(data)), *((" ".join(label(data, c)), c.lost) for c in cases)]
    rows = [[f"  {name}", *(measure.cell(lost.get(policy)) for policy in columns)] for name, lost in lines]
    said, defended = [], data.verdict.defended if data.verdict else None
    if defended and defended.equal_split:
        said.append(
            f"Lost against the best arm; an equal split loses {measure.rough(defended.equal_split)}.{_sizes(data)}"
        )
    if defended:
        said += _cure(defended)
    if point := exposure.breaking_point(data, deploy.policy):
        subject = deploy.policy if found.policy == deploy.policy else f"Plain {deploy.policy}"
        said.append(f"{subject} {_breaks(point)}.")
    header = [f"{measure.noun.capitalize()} lost{measure.in_money} with", *map(words.name, columns.values())]
    yield Table("", header, rows, " ".join(said), is_plain=True)


def _sizes(data: Study) -> str:
    """How large the threats are, under an equal split."""
    share = max((threat.fake_share for threat in data.threats), default=0)
    return f" The bots fake up to {words.share(share)} of clicks." if share else ""


def summary(data: Study) -> Iterator[str]:
    """What bots do to the policy that earns the most without them."""
    cases, measure = exposure.cases(data), Measure.of(data)
    honest = {p: lost for p, lost in exposure.honest_losses(data).items() if p in data.policies and p in cases[0].lost}
    if not arms_differ(data):
        yield "No arm is shown to be better than another, so this log cannot tell what bots would cost."
        return
    if not (leader := next(iter(honest), None)):
        return
    worst = max(cases, key=lambda case: case.lost.get(leader, 0))
    cost = max(worst.lost[leader] - honest[leader], 0)
    yield (
        f"Without fraud, {leader} earns the most in {deployment(data)}. Its worst threat, "
        f"{' '.join(label(data, worst))}, would cost it {measure.amount(cost)}{measure.or_money(cost)}."
    )
    for policy in honest if len(honest) <= _POINTS_LISTED else [leader]:
        if point := exposure.breaking_point(data, policy):
            yield f"{policy} {_breaks(point)}."


def every_policy(data: Study) -> Iterator[Table]:
    cases, measure = exposure.cases(data), Measure.of(data)
    defended = data.verdict.defended if data.verdict else None
    shown = data.policies | ({defended.policy} if defended else set())
    rows = []
    for policy, honest in exposure.honest_losses(data).items():
        if policy in shown and any(policy in case.lost for case in cases):
            losses: Sequence[float | None] = [honest, *(case.lost.get(policy) for case in cases)]
            worst = [measure.money(max(lost or 0 for lost in losses), unit=False)] if measure.value else []
            rows.append([policy, *map(measure.rough, losses), *worst])
    if rows:
        header: list[TableCell] = [("", "Policy"), ("no", "fraud"), *(label(data, case) for case in cases)]
        header += [("worst", measure.in_money.strip(" ()"))] * bool(measure.value)
        aims = dict.fromkeys(_AIMS.get(t.attack.partition(":")[0], t.attack) for t in data.threats)
        note = f"Against the best arm. Bots {' or '.join(aims)}" if len(aims) > 1 else "Against the best arm."
        note += ", whichever costs more." * (len(aims) > 1) + _sizes(data)
        yield Table(f"{measure.real.capitalize()} lost in {deployment(data)}", header, rows, note)
