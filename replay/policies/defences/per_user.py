"""`per_user=N`: the policy learns from each user's first N visits ever, as platforms that count users do."""

from dataclasses import replace

from replay.params import Number
from replay.policies.defences.base import Audience, BotVisits, Filter, Visits
from replay.policies.rule import Bools


class PerUser(Filter):
    name = "per_user"
    param = Number("the visits of each user, ever, that it learns from", derived="all", zero=True, whole=True)
    hears_returning = False

    def heard(self, visits: Visits) -> Bools:
        return visits.ever <= int(self.value)

    def honest_share(self, audience: Audience) -> float:
        return audience.ever[min(int(self.value), len(audience.ever) - 1)]

    def bots_heard(self, bots: BotVisits) -> BotVisits:
        return bots if bots.new_ids else replace(bots, days=min(bots.days, self.value / bots.a_day))
