"""The first screen of `replay pick`: what to deploy, how sure that is, and what fraud would change."""

from collections.abc import Iterator

from replay.decision.exposure import exposure
from replay.records.findings import Study
from replay.records.verdict import Deploy, Verdict
from replay.report import about_bots, words
from replay.report.about_forecast import deployment, scenario
from replay.report.blocks import Finding
from replay.report.measure import Measure


def _headline(data: Study, deploy: Deploy) -> str:
    setting = f"the replay's {deploy.horizon:,} impressions" if not data.log.live else f"{deploy.horizon:,} rounds"
    setting = deployment(data) if deploy.basis == "forecast" else setting
    baseline = "an equal split" if data.log.live else "the logged split"
    if deploy.gain.low is not None and deploy.gain.low <= 0:
        same = ", and the choice hardly matters" if deploy.hardly_matters else ""
        return f"Nothing is shown to beat {baseline}{same}. The best bet is {deploy.policy}, for {setting}."
    if deploy.hardly_matters:
        return f"The choice hardly matters: all are within 1%. Deploy {deploy.policy} for {setting}."
    return f"Deploy {deploy.policy} for {setting}."


def _how_sure(deploy: Deploy, measure: Measure) -> str:
    if deploy.runner_up is None:
        return "It is the only policy named. Add others with -p."
    close = "" if deploy.clear else f" It is not clearly ahead; {deploy.runner_up} is next."
    return (
        f"{words.chance(deploy.chance_best)} chance that it is the best; expected cost of being wrong: "
        f"{measure.amount(deploy.expected_loss)}.{close}"
    )


def _if_bots_attack(data: Study, deploy: Deploy, measure: Measure) -> str | None:
    if deploy.basis != "forecast" or not (found := exposure(data, deploy.policy)):
        return None
    text = about_bots.breaks(found.weakest)
    text = f"{text[0].upper()}{text[1:]}."
    if not (defence := found.defence):
        return text + " No defence tried helps much." * bool(data.defences and found.weakest.bots)
    holds = "against any number" if found.holds_until is None else f"until {found.holds_until:,} bots"
    cost = "an unknown amount" if defence.cost.mean is None else measure.amount(max(defence.cost.mean, 0))
    text += f" {defence.policy} holds {holds}, and costs {cost} on honest traffic."
    return text + (f" It falls to {about_bots.in_words(found.falls_to)}." if found.falls_to else "")


def _under_fraud(data: Study, verdict: Verdict, deploy: Deploy) -> str | None:
    if not (robust := verdict.deploy_under_fraud) or deploy.runner_up is None:
        return None
    if robust.policy == deploy.policy or verdict.switch_at is None:
        return "No other policy has a better worst case, of the attacks tried."
    forecast = data.forecast.results if data.forecast and robust.basis == "forecast" else []
    cases = [result for result in forecast or data.results if result.policy == deploy.policy and result.attack]
    worst = scenario(min(reversed(cases), key=lambda result: result.ctr.value))
    if verdict.switch_at < 0.005:
        return f"{robust.policy} earns as much, and more under {worst}."
    return (
        f"Switch to {robust.policy} if the chance of an attack like {worst} is over {words.chance(verdict.switch_at)}."
    )


def _rows(data: Study, verdict: Verdict, deploy: Deploy) -> Iterator[tuple[str, str | None]]:
    measure, forecast = Measure.of(data), data.forecast
    share = (
        ""
        if deploy.gain_share is None
        else f", {round(100 * deploy.gain_share, 1) + 0.0:+.{2 if abs(deploy.gain_share) < 1 else 4}g}%"
    )
    yield "Gain", f"{measure.gain(deploy.gain)}{share}, over {'an equal' if data.log.live else 'the logged'} split"
    yield "How sure", _how_sure(deploy, measure)
    yield "If bots attack", _if_bots_attack(data, deploy, measure)
    yield "Under fraud", _under_fraud(data, verdict, deploy)
    if forecast and forecast.reliable and (arm := forecast.best_arm):
        over = "" if deploy.basis == "forecast" else f" in {words.about(forecast.rounds)} impressions"
        yield (
            "Same arms again",
            f"Policies start from scratch, as on a new campaign. Just showing {arm.arm!r} "
            f"({words.chance(arm.chance_best)} likely the best) would gain {measure.amount(arm.gain.mean)}{over}.",
        )
    elif not data.log.live:
        yield "Starting point", "Policies start from scratch, as on a new campaign."
    if forecast and deploy.basis == "forecast":
        yield "Checked" if forecast.reliable else "Not reliable", forecast.check
    elif forecast:
        missing = data.policies - {result.policy for result in forecast.results}
        why = f"The forecast leaves out {forecast.left_out[0]}." if missing and forecast.left_out else forecast.check
        yield "Not a forecast", f"{why} So this rests on the replay."


def recommendation(data: Study, verdict: Verdict, deploy: Deploy) -> Finding:
    rows = [(label, text) for label, text in _rows(data, verdict, deploy) if text]
    return Finding.of([_headline(data, deploy)], data.warnings, rows)
