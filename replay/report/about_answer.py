"""The answer of `replay pick`: its two parts in order, and `verdict.next_test` in words."""

from collections.abc import Iterator
from dataclasses import replace

from adapters import Note
from adapters.columns.names import typed
from replay import words
from replay.records.findings import Study
from replay.records.verdict import Action, Deploy, NextTest
from replay.records.warnings import Scope, doubts, kind_of
from replay.report import about_action, about_campaign, about_fraud, about_segments, about_threats, names
from replay.report.about_forecast import deployment, length
from replay.report.blocks import Block, Command, Finding, Rows, Text
from replay.report.measure import Measure

_NEW_ARMS = (
    "New arms",
    "This policy gives a new arm most of the traffic at first. Thompson sampling with prior= does not.",
)


def caveats(warnings: list[Note]) -> str:
    return "".join(dict.fromkeys(f" {caveat}" for warning in warnings if (caveat := kind_of(warning).caveat)))


def advice(test: NextTest, deploy: Deploy | None, baseline: str, plain_test: str = "A/B test") -> str:
    if test.do == "wait" or deploy is None:
        return "This log cannot tell which policy to run."
    if test.do == "keep":
        return f"No bandit is called for: none that was tried is shown to beat {baseline}."
    if test.do == "ab_test":
        return f"Run a plain {plain_test}, and then show its winner."
    added = "defences against bots" if names.has_defences(str(test.policy), deploy.policy) else "a prior for new arms"
    return f"Run {names.title(deploy.policy)}{f', with {added}' * (test.policy != deploy.policy)}."


def figures(test: NextTest, deploy: Deploy, measure: Measure, baseline: str, ab_test: str) -> Rows:
    """What the advised policy gains, or what the best one that was tried would."""
    title, over_test = names.title(deploy.policy), deploy.over_ab_test
    if test.do == "run" and (gain := test.gain):
        over = f"{ab_test} and its winner" if test.over == "ab_test" else baseline
        yield "Gain", f"{measure.change(gain, with_noun=True)} over {over}{measure.worth(gain)}"
        if deploy.runner_up and (deploy.hardly_matters or not deploy.clear):
            how = "does as well, to within 1% of the clicks" if deploy.hardly_matters else "may do as well"
            yield "Rival", f"{words.sentence_case(names.title(deploy.runner_up))} {how}."
    elif test.do == "ab_test":
        adds = f"{title}, would add {measure.change(over_test, with_noun=True)}" if over_test else ""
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
    """There is no line unless the advised policy itself was checked, and its lift can be stated."""
    if not (deploy.on_forecast and (model := deploy.scale_model) and model.policy == deploy.policy):
        return
    replayed, forecast = (measure.lift(lift, lopsided=True) for lift in (model.replayed, model.forecast))
    if words.NONE not in (replayed, forecast):
        is_close = (model.replayed.low or 0) <= model.forecast.value <= (model.replayed.high or 0)
        found = f"they {'' if is_close else 'roughly '}agree" if deploy.check == "agrees" else "a rough check only"
        seen = f"{replayed} over an equal split, in a scale model on this log's rows."
        yield "Replayed", f"{seen} Its forecast says {forecast}: {found}."


def _next_test(data: Study, test: NextTest, measure: Measure) -> Finding:
    if test.by and test.gain and data.forecast:
        gain = f"{measure.change(test.gain, with_noun=True)} over the logged split{measure.worth(test.gain)}"
        what_if = f"To try bots on each segment, use replay fraud --by {typed(','.join(test.by))}."
        rows = [("For", deployment(data)), ("Gain", gain), ("What if", what_if)]
        policy = names.with_additions(str(test.policy))
        sentence = f"Run {policy}, and a split for each {about_segments.columns(test.by)}."
        return Finding(sentence, [], rows, label="Your next test like this")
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
    scope = Scope.ALL if data.by_period else Scope.REPLAY if on_replay else Scope.FIXED_ARMS
    beside = [warning for warning in doubts(data.warnings, scope) if not kind_of(warning).in_answer]
    beside = about_fraud.unsaid(data, beside)
    if data.by_period:
        found = about_campaign.finding(data, action, data.by_period, measure, beside)
        found = replace(found, sentence=found.sentence + caveats(data.warnings))
    else:
        yield about_action.finding(data, action, measure, beside, caveats(data.warnings))
        found = _next_test(data, test, measure)
    risks = about_threats.risks(data) if test.do == "run" and (data.by_period or not test.by) else ()
    yield replace(found, rows=[*found.rows, *risks, *[_NEW_ARMS] * test.crowns_new_arms])
    yield from about_threats.of_next_test(data, measure)


def closing(test: NextTest, *, is_campaign: bool) -> list[Block]:
    if test.command and is_campaign:
        label = "For each next split, run this. --offer ARM,ARM,... says which arms are on offer"
        return [Command(label, test.command)]
    if test.command:
        return [Command("To run that test, use this command, with its log in place of this one", test.command)]
    if test.instead:
        each = "a split for each segment" if "--by" in test.instead else "one split for everyone"
        return [Command(f"{test.obstacle} This command, with the test's log, gives {each} instead", test.instead)]
    return [Text(test.obstacle)] if test.obstacle else []
