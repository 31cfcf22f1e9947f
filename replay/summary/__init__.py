"""The first pass: what is in a log, whether it can be replayed, and how many rounds it yields."""
