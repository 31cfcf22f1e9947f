"""Policies that weigh each reward by the chance that its arm had: Exp3 and Tsallis-INF."""

import math

from replay.forecast.protocol import Stepper, StepState
from replay.kernels.structs import FLOAT, FLOATS, Fields
from replay.policies import exp3, tsallis

STATE = StepState(gamma=FLOAT, log_weight=FLOATS, first_eta=FLOAT, baseline=FLOAT, offset=FLOAT, loss=FLOATS)


@STATE.kernel
def decide_exp3(s: Fields) -> None:
    top, total = -math.inf, 0.0
    for i in range(s.arms):
        top = max(top, s.log_weight[i])
    for i in range(s.arms):
        s.chance[i] = math.exp(s.log_weight[i] - top)
        total += s.chance[i]
    for i in range(s.arms):
        s.chance[i] = (1.0 - s.gamma) * s.chance[i] / total + s.gamma / s.arms
    s.memory = s.round


@STATE.kernel
def learn_exp3(s: Fields) -> None:
    for i in range(s.arms):
        if s.batch.pulls[i]:
            s.log_weight[i] += s.gamma * s.batch.sums[i] / (s.batch.chance[i] * s.arms)


@STATE.kernel
def decide_tsallis(s: Fields) -> None:
    """Eta falls between updates too, so it is taken midway. Newton's method runs on sum(w)^-1/2."""
    half_eta, least = 0.5 * s.first_eta / math.sqrt(s.round + 0.5 * (s.ahead + 1.0)), math.inf
    for i in range(s.arms):
        least = min(least, s.loss[i])
    offset, total = max(s.offset, 1.0), 1.0
    for _ in range(100):
        total, cubes = 0.0, 0.0
        for i in range(s.arms):
            root = 1.0 / (half_eta * (s.loss[i] - least) + offset)
            s.chance[i] = root * root
            total += root * root
            cubes += root * root * root
        if abs(total - 1.0) < 1e-6:
            break
        offset = max(offset + total * (math.sqrt(total) - 1.0) / cubes, 1.0)
    for i in range(s.arms):
        s.chance[i] /= total
    s.offset, s.memory = offset, s.round


@STATE.kernel
def learn_tsallis(s: Fields) -> None:
    heard, enough = 0.0, s.first_eta**2 / max(s.round, 1.0)
    for i in range(s.arms):
        heard += s.batch.pulls[i]
    for i in range(s.arms):
        baseline = s.baseline if s.chance[i] >= enough else 0.0
        s.loss[i] += heard * baseline + (s.batch.pulls[i] * (1.0 - baseline) - s.batch.sums[i]) / s.batch.chance[i]


EXP3 = Stepper(STATE, exp3.start, decide_exp3, learn_exp3)
TSALLIS_INF = Stepper(STATE, tsallis.start_inf, decide_tsallis, learn_tsallis)
TSALLIS_CTR = Stepper(STATE, tsallis.start_ctr, decide_tsallis, learn_tsallis)
