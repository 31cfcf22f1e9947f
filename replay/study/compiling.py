"""Which kernels a study will need late, so that a second core can compile them meanwhile."""

from contextlib import AbstractContextManager

from replay.engine import loop
from replay.forecast.binomial import binomial
from replay.forecast.loop import step_runs
from replay.forecast.steppers import STEPPERS
from replay.kernels import ahead
from replay.runs.request import Request


def ahead_of(request: Request) -> AbstractContextManager[None]:
    options = request.options
    kernels = [loop.replay_batch if options.live is None else loop.play_live]
    if request.command == "pick" or options.horizon or options.project or options.bots:
        steppers = [
            STEPPERS[name] for spec in request.policies if (name := getattr(spec.policy, "name", "")) in STEPPERS
        ]
        kernels += [step_runs, binomial, *(kernel for found in steppers for kernel in (found.decide, found.learn))]
    return ahead.compiling(kernels if options.threads > 1 and options.scheduler is None else ())
