"""A policy stated on counts. Try: replay pick LOG -p examples/greedy.py:Greedy:floor=0.02"""

import numpy as np


class Greedy:
    """All the traffic goes to the arms with the highest click rate so far."""

    def __init__(self, n_arms):
        self.shown, self.clicks = np.zeros(n_arms), np.zeros(n_arms)

    def probabilities(self):
        rate = (self.clicks + 1) / (self.shown + 2)
        return (rate == rate.max()) / np.sum(rate == rate.max())

    def learn(self, shown, clicks):
        self.shown += shown
        self.clicks += clicks
