"""Which policy to run in the next test like this one, or like these groups."""

import math
from collections.abc import Sequence

from msgspec.structs import replace
from scipy.special import chdtrc

from replay.decision import arms
from replay.decision.action import as_on_real_logs
from replay.decision.arms import ALPHA, Rate, Z
from replay.decision.command import allocate_command, built_in
from replay.policies import PRIOR
from replay.records.base import Range, rounded
from replay.records.findings import Study
from replay.records.verdict import MANY_TESTS, BestArm, Deploy, NextTest

USUAL = f"thompson:prior={PRIOR}"
"""To run where the study favours no other policy that gives a split."""
_LITTLE, _HARDLY = 0.1, 0.01
"""A bandit adds little to an A/B test if it adds under this share of its gain, or this share of all clicks."""


def _an_ab_test_will_do(deploy: Deploy) -> bool:
    """Whether a plain A/B test earns about as much as the recommended policy.

    An `ab-test` whose length the user set is not the plain one, and is recommended like any other policy.
    """
    if deploy.over_ab_test is None or deploy.is_ab_test:
        return deploy.policy == "ab-test"
    clicks = deploy.gain.value / deploy.gain_share if deploy.gain_share else 0
    return deploy.over_ab_test.value < max(_LITTLE * deploy.gain.value, _HARDLY * clicks)


def _worth_testing(deploy: Deploy, policy: str, cost: float = 0.0) -> NextTest:
    """Advise the policy if it clearly earns more than an A/B test, and otherwise advise that test.

    `cost` is the clicks that the policy's defences lose on honest traffic.
    """
    over_test = None if deploy.is_ab_test else deploy.over_ab_test
    gain = (over_test or deploy.gain).scaled(1, -max(cost, 0))
    if _an_ab_test_will_do(deploy) or (over_test and (gain.low or 0) <= 0):
        return NextTest(do="ab_test")
    return NextTest(
        do="run", policy=policy, gain=gain, over="ab_test" if over_test else "split", horizon=deploy.horizon
    )


def ready_to_run(test: NextTest, study: Study) -> NextTest:
    """With the command that runs its policy, or why there is none, and with how that policy treats a new arm."""
    if not test.policy:
        return test
    command, policy = allocate_command(study, test.policy, test.by or ()), built_in(test.policy)
    test = replace(test, crowns_new_arms=bool(policy and policy.crowns_new_arms))
    if policy and policy.policy.contextual:
        found = study.forecast and study.forecast.by_segment
        instead = allocate_command(study, found.policy if found else USUAL, study.log.by)
        test = replace(test, instead=instead if isinstance(instead, list) else None)
    return replace(test, obstacle=command) if isinstance(command, str) else replace(test, command=command)


def _by_segment(study: Study, deploy: Deploy) -> NextTest | None:
    """A split for each segment, if that clearly gains, and more than the best policy with one split or by user does."""
    if not (study.forecast and (found := study.forecast.by_segment) and deploy.on_forecast):
        return None
    if (found.gain.low or 0) <= 0 or found.gain.value <= deploy.gain.value:
        return None
    gain = as_on_real_logs(found.gain)
    return NextTest(do="run", policy=found.policy, gain=gain, over="split", horizon=deploy.horizon, by=study.log.by)


def decide(study: Study, rates: list[Rate], best: BestArm | None) -> NextTest:
    if (deploy := study.deploy) is None or arms.are_too_thin(study):
        return NextTest(do="wait")
    if by_segment := _by_segment(study, deploy):
        return ready_to_run(by_segment, study)
    if best and best.is_sure and deploy.policy == f"fixed:arm={best.arm}":
        return NextTest(do="wait", obstacle="A new test does not know its winner in advance, so ask without -p fixed.")
    differ = arms.differ(rates)
    # The replay can show a gain on arms with equal means: from context, or from following a change.
    if (deploy.gain.low or 0) > 0 and (differ or not deploy.on_forecast):
        policy = study.defended.policy if study.defended else deploy.with_prior or deploy.policy
        return ready_to_run(_worth_testing(deploy, policy, study.defended.cost if study.defended else 0), study)
    hopeless = differ and best and best.gain and (deploy.gain.high or 0) < _LITTLE * best.gain.value
    return NextTest(do="keep" if study.log.live or hopeless or (best and best.is_sure) else "wait")


def _arms_differ_within(studies: Sequence[Study]) -> bool:
    """Test over all groups at once, by the sum of their chi-square statistics."""
    groups = [arms.scores(rates) for study in studies if len(rates := arms.rates_of(study)) > 1]
    degrees = [max(len(scores) - 1, 1) for scores in groups]
    total = sum(df * math.fsum(z * z for z in scores) / len(scores) for df, scores in zip(degrees, groups, strict=True))
    return bool(chdtrc(sum(degrees), total) < ALPHA)


def _on_average(gain: Range, groups: int) -> Range:
    """Turn the prediction interval for one test's gain into a confidence interval for the mean, given enough groups."""
    if groups < MANY_TESTS:
        return gain
    margin = Z * arms.standard_error(gain) / math.sqrt(groups)
    return Range(gain.mean, rounded(gain.value - margin), rounded(gain.value + margin))


def like_the_groups(deploy: Deploy, studies: Sequence[Study]) -> NextTest:
    """Nothing is advised unless arms are shown to differ, and the advice to gain over the simpler choice."""
    if (deploy.gain.low or 0) <= 0 and (deploy.gain_share or 0) < _HARDLY:
        return NextTest(do="keep")
    gain, over_test = _on_average(deploy.gain, len(studies)), deploy.over_ab_test
    if (gain.low or 0) <= 0 or not _arms_differ_within(studies):
        return NextTest(do="wait")
    deploy = replace(deploy, gain=gain, over_ab_test=over_test and _on_average(over_test, len(studies)))
    return _worth_testing(deploy, deploy.with_prior or deploy.policy)
