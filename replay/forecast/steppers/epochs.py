"""BARBAR and its relatives. A batch is booked in the policy's own state, and its own `update` ends the epoch."""

import numpy as np

from replay.forecast.protocol import Stepper, StepState
from replay.kernels.protocol import HEAD, call_regroup, call_update
from replay.kernels.structs import INT, Fields
from replay.policies import _epochs

STATE = StepState(inner=INT, update=INT, regroup=INT)
_head_at, _epochs_at = HEAD.at, _epochs.STATE.at


@STATE.kernel
def decide(s: Fields) -> None:
    if s.now == 0.0:
        call_regroup(s.regroup, _head_at(s.inner))
    policy = _epochs_at(s.inner)
    for i in range(s.arms):
        s.chance[i] = policy.chance[i]
    s.ticket, s.room = policy.epoch, np.ceil(policy.length - policy.heard)


@STATE.kernel
def learn(s: Fields) -> None:
    policy, heard = _epochs_at(s.inner), 0.0
    for i in range(s.arms):
        policy.clicks[i] += s.batch.sums[i]
        heard += s.batch.pulls[i]
    if heard > 0.0:
        policy.heard += int(min(heard, 2.0**61)) - 1
        policy.ticket = policy.epoch
        call_update(s.update, _head_at(s.inner), 0, 0.0)
    s.ticket, s.room = policy.epoch, np.ceil(policy.length - policy.heard)


EPOCHS = Stepper(STATE, lambda _setting, **_params: {}, decide, learn, inner=True)
