"""What bots do, in an analyst's words: the threats, the defences that stop them, and the breaking points."""

from collections.abc import Iterator

from adapters.errors import counted
from replay import words
from replay.records.base import grouped
from replay.records.findings import Study
from replay.records.forecast import BreakingPoint
from replay.records.verdict import Answer, Defended, Deploy
from replay.report import exposure
from replay.report.about_forecast import deployment
from replay.report.blocks import Block, Chart, Line, Row, Table, TableCell, Text, table
from replay.report.measure import Measure

_AIMS = {"promote": "promote the worst arm", "suppress": "suppress the best arm"}
_NOTICEABLE = 0.05
"""Attacks that take a smaller share of a policy's gain are summed up as that, without their figures."""
_POINTS_LISTED = 3


def _stay(duration: str | None) -> str:
    return f" for {duration}" if duration else ""


def _breaks(point: BreakingPoint) -> str:
    size = point.half_gain_bots or point.bots or 0
    bots = f"{counted(size, 'bot')} at {counted(point.visits, 'visit')} a day{_stay(point.duration)}"
    if point.new_ids:
        bots = f"{counted(size * point.visits, 'visit')} a day under new ids{_stay(point.duration)}"
    if not point.half_gain_bots:
        return f"is worse than an equal split {f'with {bots}' if size else 'even without bots'}"
    if not point.fake_share:
        return f"loses half its gain to {bots} that never click"
    return f"loses half its gain once {words.share(point.fake_share)} of clicks are fake ({bots})"


def _sizes(data: Study) -> str:
    """How large the threats are, under an equal split."""
    share = max((threat.fake_share for threat in data.threats), default=0)
    return f" The bots fake up to {words.share(share)} of clicks." if share else ""


def compared(data: Study, deploy: Deploy, answer: Answer) -> dict[str, str]:
    """The policies that the answer sets side by side, and their headings."""
    named = ["ab-test" if answer.do == "ab_test" else None, deploy.policy, data.defended and data.defended.robust]
    columns = {policy: policy for policy in named if isinstance(policy, str)}
    if answer.policy and answer.policy != deploy.policy:
        columns[answer.policy] = "as advised"
    measured = exposure.honest(data).lost
    return {policy: title for policy, title in columns.items() if policy in measured}


def _cure(data: Study, defended: Defended, measure: Measure) -> Iterator[str]:
    if defended.equal_split:
        yield f"Lost against the best arm; an equal split loses {measure.rough(defended.equal_split)}.{_sizes(data)}"
    falls, worsens = (words.listed([*map(exposure.threat_name, names)]) for names in (defended.falls, defended.worsens))
    if falls:
        harm = ", and its defences can add to that loss" if worsens == falls else ""
        yield f"The advised policy {'still ' * bool(defended.holds)}falls to {falls}{harm}."
    else:
        yield "The advised policy keeps over half its gain under every threat."
    if worsens and worsens != falls:
        yield f"Its defences can add to the loss from {worsens}, at one aim or timing."
    if "rotating" in defended.falls and "trusted=" not in defended.policy:
        yield "Against new ids, learn only from trusted users: see trusted=."


def _by_budget(data: Study, deploy: Deploy, measure: Measure) -> Iterator[str]:
    """Where the traffic is not known, fraud is a share of the impressions."""
    if not (data.verdict and (found := exposure.worst_by_budget(data, deploy))):
        return
    (worst, lost), robust, switch_at = found, data.verdict.deploy_under_fraud, data.verdict.switch_at
    if lost < _NOTICEABLE * deploy.gain.value:
        yield f"No attack that was tried takes {words.share(_NOTICEABLE)} of that gain."
        return
    attack = f"Fraud on {words.share(worst.budget_share)} of {data.log.unit} ({worst.attack})"
    yield f"{attack} would cost {deploy.policy} {measure.priced(lost)}."
    if robust and robust.basis == deploy.basis and switch_at is not None:
        yield f"{robust.policy} earns more if the chance of that is over {words.percent(switch_at)}."


def of_answer(data: Study, deploy: Deploy, answer: Answer, measure: Measure) -> Block:
    """What fraud does to the policy that the answer advises."""
    if not (cases := [case for case in exposure.cases(data) if deploy.policy in case.lost and deploy.on_forecast]):
        lacks_traffic = not (data.log.live or (data.forecast and data.forecast.traffic))
        hint = ["Add --traffic N (a day) to see bots and defences."] if lacks_traffic else []
        return Text(
            " ".join([*_by_budget(data, deploy, measure), *hint]) or "`replay fraud` says what attacks would cost it."
        )

    def cell(lost: float | None) -> str:
        return measure.rough(lost) + (f" ({measure.money(lost, unit=False)})" if measure.price and lost else "")

    columns, said = compared(data, deploy, answer), list(_cure(data, data.defended, measure)) if data.defended else []
    if point := exposure.breaking_point(data, deploy.policy):
        said.append(f"{'Plain ' * (answer.policy != deploy.policy)}{deploy.policy} {_breaks(point)}.")
    in_money = f" ({measure.currency or 'money'})" if measure.price else ""
    header = [f"{measure.noun.capitalize()} lost{in_money} with", *map(words.name, columns.values())]
    rows = [[f"  {case.label}", *map(cell, map(case.lost.get, columns))] for case in (exposure.honest(data), *cases)]
    return Table("", header, rows, " ".join(said), is_plain=True)


def summary(data: Study, measure: Measure) -> Iterator[str]:
    """What bots do to the policy that earns the most without them."""
    cases = exposure.cases(data)
    honest = {p: lost for p, lost in exposure.honest(data).lost.items() if p in data.policies and p in cases[0].lost}
    if not (data.forecast and data.forecast.arms_differ):
        yield "No arm is shown to be better than another, so this log cannot tell what bots would cost."
    elif leader := next(iter(honest), None):
        worst = max(cases, key=lambda case: case.lost.get(leader, 0))
        yield f"Without fraud, {leader} earns the most in {deployment(data)}."
        cost = measure.priced(max(worst.lost[leader] - honest[leader], 0))
        yield f"Its worst threat, {worst.label}, would cost it {cost}."
        for policy in honest if len(honest) <= _POINTS_LISTED else [leader]:
            if point := exposure.breaking_point(data, policy):
                yield f"{policy} {_breaks(point)}."


def every_policy(data: Study, measure: Measure) -> Iterator[Table]:
    honest, cases, rows = exposure.honest(data), exposure.cases(data), []
    shown = data.policies | ({data.defended.policy} if data.defended else set())
    for policy in honest.lost:
        if policy in shown and any(policy in case.lost for case in cases):
            losses = [case.lost.get(policy) for case in (honest, *cases)]
            worst = [measure.money(max(lost or 0 for lost in losses), unit=False)] if measure.price else []
            rows.append([policy, *map(measure.rough, losses), *worst])
    if rows:
        header: list[TableCell] = [("", "Policy"), *(case.heading for case in (honest, *cases))]
        header += [("worst", measure.currency or "money")] * bool(measure.price)
        aims = dict.fromkeys(_AIMS.get(threat.attack.partition(":")[0], threat.attack) for threat in data.threats)
        note = "Against the best arm." + f" Bots {' or '.join(aims)}, whichever costs more." * (len(aims) > 1)
        yield Table(f"{measure.real.capitalize()} lost in {deployment(data)}", header, rows, note + _sizes(data))


def breaking_points(data: Study, _measure: Measure) -> Iterator[Table]:
    note = (
        "In bots, or for new ids in visits a day. Fake clicks: the share of an equal split's clicks that the bots make "
        "when half the gain goes. A dash: no number that was tried does it, or there is no gain to lose."
    )
    for attack, points in grouped(data.breaking_points, lambda point: point.attack).items():
        rows: list[Row] = [
            {
                "Policy": point.policy,
                ("Each bot's", "visits"): ("new ids" if point.new_ids else f"{point.visits:,} a day")
                + _stay(point.duration),
                ("Half the gain", "goes at"): words.count(point.half_gain_bots),
                ("Fake", "clicks"): words.share(point.fake_share),
                ("Below an equal", "split at"): words.count(point.bots),
            }
            for point in points
        ]
        yield from table(f"Breaking points under bots that {attack}", rows, note, words=(0, 1))


def defences(data: Study, measure: Measure) -> Iterator[Table]:
    note = f"In {measure.real}. NxM: N bots at M visits a day each."
    note += " A cost is unknown without --user." * any(found.cost.mean is None for found in data.defences)
    for attack, savings in grouped((s for found in data.defences for s in found.savings), lambda s: s.attack).items():
        rows = list[Row]()
        for found in data.defences:
            saved = {saving.bots: saving.clicks.mean for saving in found.savings if saving.attack == attack}
            cost = "unknown" if found.cost.mean is None else measure.count(found.cost.mean)
            by_bots: Row = {("Saves with", each.bots): measure.count(saved.get(each.bots)) for each in savings}
            rows.append({"Policy": found.policy, ("Costs with", "no bots"): cost, **by_bots})
        yield from table(f"Defences for {data.defences[0].defends}, against bots that {attack}", rows, note)


def charts(data: Study, measure: Measure) -> Iterator[Chart]:
    for curve in data.forecast.by_bots if data.forecast else ():
        lines = []
        for policy, (_, *regret) in sorted(curve.regret.items(), key=lambda item: item[1][0]):
            marked = [place for place, lost in enumerate(regret) if lost > 1.001 * curve.equal_split]
            lines.append(Line(policy, curve.bots[1:], [lost * measure.width for lost in regret], marked=marked))
        bots = f"bots at {counted(curve.visits, 'visit')} a day{_stay(curve.duration)} ({curve.attack})"
        yield Chart(
            f"Loss against the number of {bots}",
            "bots, on a logarithmic scale",
            f"{measure.real} lost",
            lines,
            log="x",
            mark="worse than an equal split",
            rule=("y", curve.equal_split * measure.width, "an equal split"),
        )
