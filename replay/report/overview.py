"""The few charts that a page opens on. Each answers one question, which is its title."""

from collections.abc import Iterator

from replay.records.findings import Study
from replay.report import about_threats, exposure
from replay.report.blocks import Bar, Bars, Block, Chart, Line
from replay.report.measure import Measure

_ARMS, _POLICIES = 12, 4


def _arms(data: Study, measure: Measure) -> Iterator[Bars]:
    arms = [arm for arm in data.log.best_first if arm.rate is not None]
    bars = [(arm.name, [Bar(arm.range.value, measure.rate(arm.rate), arm.low, arm.high)]) for arm in arms[:_ARMS]]
    note = f"{measure.rate_title}{'' if data.log.live else ', with its 95% interval'}."
    note += f" The first {_ARMS} of {len(arms):,} arms are drawn." * (len(arms) > _ARMS)
    if bars:
        yield Bars("Which arm is best?", [], bars, note)


def _compared(data: Study) -> dict[str, str]:
    return about_threats.compared(data, data.deploy, data.answer) if data.deploy and data.answer else {}


def _policies(data: Study) -> list[str]:
    """The answer's policies, or else the leader without fraud; then the usual rivals."""
    others = list(exposure.honest(data).lost) if exposure.cases(data) else [entry.policy for entry in data.clean]
    first = [data.deploy.policy, *_compared(data)] if data.deploy else others[:1]
    named = dict.fromkeys([*first, "ab-test", "barbar-ctr", "barbar", *others])
    return [policy for policy in named if policy in data.policies and policy != "uniform"][:_POLICIES]


def _gains(data: Study, measure: Measure) -> Iterator[Chart]:
    """From the forecast if the answer rests on it, and else from the replay."""
    forecast, policies, curve = data.forecast, _policies(data), data.forecast and data.forecast.by_horizon
    on_forecast = data.deploy.on_forecast if data.deploy else bool(exposure.cases(data))
    if forecast and curve and on_forecast and "uniform" in curve.regret:
        x = [horizon / (forecast.traffic or 1) for horizon in curve.horizons if horizon <= forecast.rounds]
        lost = {policy: regret[: len(x)] for policy, regret in curve.regret.items()}
        equal, across = lost["uniform"], "days" if forecast.traffic else data.log.unit
        note = "Forecast for a deployment of each length."
    else:
        curves = {entry.policy: entry.curve for entry in data.clean if entry.curve}
        if not curves or data.uniform_ctr is None:
            return
        lost = {policy: [clicks or 0 for clicks in found.regret] for policy, found in curves.items()}
        x, leader = [float(n) for n in next(iter(curves.values())).rounds], data.clean[0]
        at_end = leader.regret.value + (leader.ctr.value - data.uniform_ctr) * data.rounds
        equal, across = lost.get("uniform") or [at_end * n / x[-1] for n in x], data.log.unit
        note = "" if data.log.live else "In a replay of the log's own rows, which is shorter than a deployment."
    lines = [
        Line(policy, [0, *x], [0, *(measure.width * (a - b) for a, b in zip(equal, lost[policy], strict=True))])
        for policy in policies
        if policy in lost
    ]
    if lines:
        up = f"{measure.noun} gained over an equal split"
        yield Chart("What does each policy gain over time?", across, up, lines, note=note, on_one_axes=True)


def _fraud(data: Study, measure: Measure) -> Iterator[Bars]:
    if data.answer and data.answer.do not in ("run", "ab_test"):
        return
    names = {policy: policy for policy in _policies(data)}
    if cases := exposure.cases(data):
        names = _compared(data) if data.deploy else names
        lines = [(case.label, case.lost) for case in (exposure.honest(data), *cases)]
    else:
        by_attack: dict[str, dict[str, float]] = {}
        for entry in sorted(data.results, key=lambda entry: entry.budget):
            if entry.regret.mean is not None:
                by_attack.setdefault(entry.scenario or "no fraud", {})[entry.policy] = entry.regret.mean
        lines = list(by_attack.items())
    names = {policy: name for policy, name in names.items() if all(policy in lost for _, lost in lines)}
    if names and len(lines) > 1:
        groups = [(name, [Bar(lost[policy], measure.rough(lost[policy])) for policy in names]) for name, lost in lines]
        where = "" if cases else f" in the replay's {data.rounds:,} {data.log.unit}, at the largest budget"
        note = f"{measure.real.capitalize()} lost against the best arm{where}. Shorter is better."
        yield Bars("What does fraud cost, and what stops it?", list(names.values()), groups, note)


def charts(data: Study, measure: Measure) -> Iterator[Block]:
    for chart in (_arms, _gains, _fraud):
        yield from chart(data, measure)
