"""`cap=M`: the policy learns from each user's first M visits of a day."""

from dataclasses import replace

from replay.params import Number
from replay.policies.defences.base import Audience, BotVisits, Filter, Visits
from replay.policies.rule import Bools


class Cap(Filter):
    name = "cap"
    param = Number("the visits a day of each user that it learns from", derived="all", most=1e12, whole=True)

    def heard(self, visits: Visits) -> Bools:
        return visits.today <= int(self.value)

    def honest_share(self, audience: Audience) -> float:
        return audience.within_day[min(int(self.value), len(audience.within_day) - 1)]

    def bots_heard(self, bots: BotVisits) -> BotVisits:
        return replace(bots, a_day=min(bots.a_day, self.value))
