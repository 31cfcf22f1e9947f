"""A policy's real kernels, called from Python one step at a time."""

import numpy as np

from replay.kernels.structs import Own, Structs, layout_of
from replay.policies import POLICIES
from replay.policies.any_rule import ANY_RULE, Cadence, Rules
from replay.policies.rule import Setting
from replay.policies.spec import parse_policies

REQUIRED = {"c": 100, "gap": 0.5, "best": 0.9, "arm": 0}
"""A value for each parameter that has no default."""
WITHOUT_A_CLOCK = {"every": 100}
WITHOUT_CONTEXT = [name for name, policy in POLICIES.items() if not policy.contextual]
LEARNERS = [name for name in WITHOUT_CONTEXT if POLICIES[name].learns]


def spelled(name, **values):
    """A policy as one would type it. Values that it does not take are left out."""
    params = POLICIES[name].params
    given = {key: REQUIRED[key] for key, param in params.items() if param.required}
    given |= {key: value for key, value in (WITHOUT_A_CLOCK | values).items() if key in params}
    return name + (":" if given else "") + ",".join(f"{key}={value}" for key, value in given.items())


class Driver:
    """`driver[name]` is an array of the rule that is played, or else a field of the compiled state."""

    def __init__(self, text, arms, *, rounds=10_000, base_rate=0.5, seed=1, pool=None):
        (spec,) = parse_policies([text])
        setting = Setting([str(arm) for arm in range(arms)], rounds, base_rate)
        self.form = spec.per_round(setting)
        self.fields = layout_of(self.form.state).fields
        values = {name: Own(arms) for name in layout_of(self.form.state).arrays}
        values |= {"arms": arms, "rng": np.array([[seed]], np.uint64), **self.form.start(setting, **spec.values)}
        self.state = Structs(self.form.state, values)
        self.rules = Rules(spec.start, setting, self.state, Cadence()) if self.form is ANY_RULE else None
        self.offer(range(arms) if pool is None else pool)

    def __getitem__(self, name):
        found = getattr(self.rules and self.rules.rule, name, None)
        return found[0].copy() if isinstance(found, np.ndarray) else self.state[name][0]

    def offer(self, pool):
        self.state["pool"], self.state["size"] = np.array(pool), len(pool)
        if self.form.regroup:
            self.form.regroup(self.state.address())

    def choose(self):
        while (arm := self.form.choose(self.state.address())) < 0:
            self.rules.serve()
        return arm

    def update(self, arm, reward):
        self.state["round"][0] += 1
        if self.form.update:
            self.form.update(self.state.address(), arm, reward)

    def play(self, rates, rounds, rng):
        """The pulls of each arm."""
        pulls = np.zeros(len(rates), int)
        for coin in rng.random(rounds).tolist():
            arm = self.choose()
            pulls[arm] += 1
            self.update(arm, float(coin < rates[arm]))
        return pulls

    def finish_epoch(self, rates):
        """Play an epoch in which each arm earns exactly its rate times its planned pulls. Gives its length."""
        owed, epoch, length = np.array(rates) * self["planned"], self["epoch"], 0
        self.choose()
        while self["epoch"] == epoch:
            arm = int(owed.argmax())
            reward = min(1.0, owed[arm])
            owed[arm] -= reward
            self.update(arm, reward)
            self.choose()  # which is when a rule learns
            length += 1
        return length
