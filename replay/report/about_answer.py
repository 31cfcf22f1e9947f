"""The answer of `replay pick`: its two parts in order, and `verdict.next_test` in words."""

from collections.abc import Iterator

from adapters import Note
from replay import words
from replay.records.findings import Study
from replay.records.verdict import Action, Deploy, NextTest
from replay.records.warnings import doubts, kind_of
from replay.report import about_action, about_threats, names
from replay.report.about_forecast import deployment, length
from replay.report.blocks import Block, Command, Finding, Rows, Text
from replay.report.measure import Measure


def caveats(warnings: list[Note]) -> str:
    return "".join(dict.fromkeys(f" {caveat}" for warning in warnings if (caveat := kind_of(warning).caveat)))


def advice(test: NextTest, deploy: Deploy | None, baseline: str, plain_test: str = "A/B test") -> str:
    if test.do == "wait" or deploy is None:
        return "This log cannot tell which policy to run."
    if test.do == "keep":
        return f"Keep to {baseline}. No policy that was tried is shown to beat it."
    if test.do == "ab_test":
        return f"Run a plain {plain_test}, and then show its winner."
    return f"Run {names.title(deploy.policy)}{', with defences against bots' * (test.policy != deploy.policy)}."


def figures(test: NextTest, deploy: Deploy, measure: Measure, baseline: str, ab_test: str) -> Rows:
    """What the advised policy gains, or what the best one that was tried would."""
    title, over_test = names.title(deploy.policy), deploy.over_ab_test
    if test.do == "run" and (gain := test.gain):
        over = f"{ab_test} and its winner" if test.over == "ab_test" else baseline
        doubt = ". That is on average: in one test it may do no better." * ((gain.low or 0) <= 0)
        yield "Gain", f"{measure.change(gain, with_noun=True)} over {over}{measure.worth(gain)}{doubt}"
        if deploy.runner_up and (deploy.hardly_matters or not deploy.clear):
            how = "does as well, to within 1% of the clicks" if deploy.hardly_matters else "may do as well"
            yield "Rival", f"{words.sentence_case(names.title(deploy.runner_up))} {how}."
    elif test.do == "ab_test":
        adds = f"{title}, adds only {measure.change(over_test, with_noun=True)}" if over_test else ""
        yield "Why", "No bandit that was tried earns more." if deploy.is_ab_test else f"The best bandit, {adds}."
    elif test.do == "keep":
        yield "Why", f"The best, {title}, gains {measure.change(deploy.gain, with_noun=True)}."


def _ab_test(data: Study, deploy: Deploy) -> str:
    """The A/B test that a bandit is held against takes a fifth of the horizon, or of the replay."""
    if not (deploy.on_forecast and data.forecast and data.forecast.traffic):
        return "A/B test"
    return f"{words.days(deploy.horizon / data.forecast.traffic / 5).rstrip('s').replace(' ', '-')} A/B test"


def _length(data: Study, deploy: Deploy) -> str:
    """What the figures cover. Those of a replay cover its own rounds, whatever horizon was asked for."""
    forecast, played = data.forecast, f"{deploy.horizon:,} {data.log.unit}"
    if deploy.on_forecast or not forecast:
        return deployment(data) if forecast else played
    text = f"The {played} that a replay keeps, not your {length(data, forecast)}."
    if forecast.left_out and data.policies - {result.policy for result in forecast.results}:
        return f"{text} The forecast leaves out {forecast.left_out[0]}."
    return text + " A forecast assumes steady arms, and these are not." * (forecast.reliable is False)


def _check(deploy: Deploy, measure: Measure) -> Rows:
    """There is no line unless the advised policy itself was checked."""
    model = deploy.scale_model
    if deploy.on_forecast and model and model.policy == deploy.policy and model.replayed.mean is not None:
        replayed, forecast = measure.lift(model.replayed, lopsided=True), measure.lift(model.forecast).split()[0]
        found = "They agree." if deploy.check == "agrees" else "That is only a rough check."
        yield (
            "Replayed",
            f"{replayed} over an equal split on this log's own rows, where the forecast says {forecast}. {found}",
        )


def _next_test(data: Study, test: NextTest, measure: Measure) -> Finding:
    deploy, baseline = data.deploy, "an equal split" if data.log.live else "the logged split"
    ab_test, rows = _ab_test(data, deploy) if deploy else "", []
    if deploy and test.do != "wait":
        article = "an" if ab_test.startswith(("A", "8", "11-", "18-")) else "a"
        rows = [("For", _length(data, deploy)), *figures(test, deploy, measure, baseline, f"{article} {ab_test}")]
        rows += _check(deploy, measure) if test.do == "run" else []
    sentence = advice(test, deploy, baseline, ab_test)
    return Finding(sentence, [], rows, label="Your next test like this")


def blocks(data: Study, action: Action, test: NextTest, measure: Measure) -> Iterator[Block]:
    on_replay = test.do != "wait" and data.deploy is not None and not data.deploy.on_forecast
    beside = [warning for warning in doubts(data.warnings, on_replay=on_replay) if not kind_of(warning).in_answer]
    yield about_action.finding(data, action, measure, beside, caveats(data.warnings))
    yield _next_test(data, test, measure)
    yield from about_threats.of_next_test(data, measure)


def closing(test: NextTest) -> list[Block]:
    if test.command:
        return [Command("To run that test, use this command on its log", test.command)]
    return [Text(test.obstacle)] if test.obstacle else []
