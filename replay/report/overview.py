"""The few charts that a page opens on. Each answers one question, which is its title."""

from collections.abc import Iterator

from adapters.errors import counted
from replay import words
from replay.records.findings import Study
from replay.report import about_campaign, about_fraud, about_segments, about_threats, exposure, names
from replay.report.about_forecast import deployment
from replay.report.blocks import COLOURS, Bar, Bars, Block, Chart, Line
from replay.report.measure import Measure

_ARMS = 12


def _arms(data: Study, measure: Measure) -> Iterator[Bars]:
    if data.log.fraud and data.log.fraud.arms_without:
        yield from about_fraud.chart(data, measure)
        return
    rated = [arm for arm in data.log.best_first if arm.rate is not None]
    arms = [arm for arm in rated if not data.forecast or arm.name in data.forecast.arms]
    bars = [(arm.name, [Bar(arm.range.value, measure.rate(arm.rate), arm.low, arm.high)]) for arm in arms[:_ARMS]]
    note = f"{measure.rate_title}{'' if data.log.live else ', with its 95% interval'}."
    note += f" The first {_ARMS} of {len(arms):,} arms are drawn." * (len(arms) > _ARMS)
    note += f" Not drawn: {counted(len(rated) - len(arms), 'arm')} no longer on offer." * (len(rated) > len(arms))
    if bars:
        yield Bars("Which arm is best?", [], bars, note)


def policies(data: Study) -> list[str]:
    """The policies that a page colours: those of the answer, or else the leader without fraud and its usual rivals."""
    lost = next(iter(exposure.scenarios(data)), exposure.honest(data)).lost
    others = sorted((policy for policy in lost if policy in data.policies - {"uniform"}), key=lost.__getitem__)
    usual = [policy for policy in ("ab-test", "barbar-ctr", "barbar") if policy in others]
    return list(dict.fromkeys([*(data.compared or others[:1]), *usual, *others]))[:COLOURS]


def _gains(data: Study, measure: Measure) -> Iterator[Chart]:
    """Through the replay, for a report whose text gives the replay's figures."""
    curves = {entry.policy: entry.curve for entry in data.clean if entry.curve}
    if data.verdict or data.threats or not curves or data.uniform_ctr is None:
        return
    lost = {policy: [clicks or 0 for clicks in found.regret] for policy, found in curves.items()}
    x, leader = [float(n) for n in next(iter(curves.values())).rounds], data.clean[0]
    at_end = leader.regret.value + (leader.ctr.value - data.uniform_ctr) * data.rounds
    equal = lost.get("uniform") or [at_end * n / x[-1] for n in x]
    lines = [
        Line(policy, [0, *x], [0, *(measure.width * (a - b) for a, b in zip(equal, lost[policy], strict=True))])
        for policy in policies(data)
        if policy in lost
    ]
    if lines:
        note = "" if data.log.live else "In a replay of the log's own rows, which is shorter than a deployment."
        up = f"{measure.noun} gained over an equal split"
        yield Chart("What does each policy gain over time?", data.log.unit, up, lines, note=note, on_one_axes=True)


def _lost_in(data: Study, measure: Measure) -> str:
    on_forecast = data.forecast and (data.deploy.on_forecast if data.deploy else data.threats)
    replayed = f"the {data.rounds:,} {data.log.unit} that were replayed"
    span = deployment(data, data.by_period) if on_forecast or data.by_period else replayed
    unit = (measure.currency or "Money") if measure.price else words.sentence_case(measure.real)
    return f"{unit} lost against the best arm in {span}. Shorter is better."


def _learning(data: Study, measure: Measure) -> Iterator[Bars]:
    """Each policy on honest traffic, by the same figures as the text."""
    if not (data.compared if data.verdict else data.threats) or not (lines := exposure.scenarios(data)):
        return
    named = data.by_period.lost if data.by_period else data.policies
    lost = sorted((clicks, policy) for policy, clicks in lines[0].lost.items() if policy in named)[:_ARMS]
    bars = [(names.title(policy), [Bar(clicks, measure.tabled(clicks), policy=policy)]) for clicks, policy in lost]
    yield Bars("What would each policy lose while it learns?", [], bars, _lost_in(data, measure))


def _fraud(data: Study, measure: Measure) -> Iterator[Bars]:
    lines, shown = exposure.scenarios(data), exposure.compared(data, data.compared if data.verdict else policies(data))
    if shown and len(lines) > 1:
        bars = [
            (line.label, [Bar(line.lost[p], measure.tabled(line.lost[p]), policy=p) for p in shown]) for line in lines
        ]
        title = f"What if {about_threats.scenario(data)}?"
        yield Bars(title, list(about_threats.titles(data, shown).items()), bars, _lost_in(data, measure))


def charts(data: Study, measure: Measure) -> Iterator[Block]:
    yield from about_campaign.chart(data)
    for chart in (about_segments.chart, _arms, _gains, _learning, _fraud):
        yield from chart(data, measure)
