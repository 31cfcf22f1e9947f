"""The built-in policies. A new one is a file in this folder and a line below."""

from replay.policies import (
    aae,
    aae_known_c,
    aae_race,
    ab_test,
    barbar,
    barbar_known,
    cbarbar,
    epsilon_greedy,
    exp3,
    given,
    growthbook,
    kl_ucb,
    linear,
    static,
    thompson,
    tsallis,
    ucb1,
)

POLICIES = {
    policy.name: policy
    for policy in (
        barbar.BARBAR,
        aae_known_c.AAE_KNOWN_C,
        aae.AAE_RESTART,
        barbar_known.KNOWN_GAP,
        barbar_known.KNOWN_BEST,
        barbar.BARBAR_CTR,
        tsallis.TSALLIS_CTR,
        tsallis.TSALLIS_INF,
        cbarbar.CBARBAR,
        aae_race.AAE_RACE,
        static.UNIFORM,
        static.FIXED,
        epsilon_greedy.EPSILON_GREEDY,
        ucb1.UCB1,
        kl_ucb.KL_UCB,
        thompson.THOMPSON,
        exp3.EXP3,
        aae.AAE,
        linear.LINUCB,
        linear.CW_OFUL,
        given.GIVEN,
        ab_test.AB_TEST,
        growthbook.GROWTHBOOK,
        thompson.THOMPSON_STRATIFIED,
    )
}

LINE_UP = (
    "barbar",
    "barbar-ctr",
    "uniform",
    "epsilon-greedy",
    "ucb1",
    "thompson",
    "tsallis-inf",
    "tsallis-ctr",
    "ab-test",
)
"""The policies replayed when none is named. With `--context`, the contextual ones join them."""
FOR_SWINGS = thompson.THOMPSON_STRATIFIED.name
"""Joins them on a log whose rates swing from period to period."""
PRIOR = 0.4
"""The `prior=` that is advised. In six real campaigns, new ads' rates had a log spread of 0.21 to 0.46."""
