"""The built-in policies that learn, as steppers. Their formulas stand in `replay/policies`."""

from replay.forecast.steppers import elimination, epochs, means, platforms, weights

STEPPERS = {
    **dict.fromkeys(
        ("barbar", "barbar-ctr", "barbar-known-gap", "barbar-known-best", "cbarbar", "aae-known-c"), epochs.EPOCHS
    ),
    "aae": elimination.AAE,
    "aae-restart": elimination.AAE_RESTART,
    "aae-race": elimination.AAE_RACE,
    "epsilon-greedy": means.EPSILON_GREEDY,
    "ucb1": means.UCB1,
    "kl-ucb": means.KL_UCB,
    "ab-test": means.AB_TEST,
    "exp3": weights.EXP3,
    "tsallis-inf": weights.TSALLIS_INF,
    "tsallis-ctr": weights.TSALLIS_CTR,
    "thompson": platforms.THOMPSON,
    "growthbook": platforms.GROWTHBOOK,
}
