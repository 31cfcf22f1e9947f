"""What the replay, the forecast and the decision share: the request, the traffic, and the outcome of runs on it."""
