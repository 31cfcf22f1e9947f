"""A deployment on simulated arms, stepped from update to update at a cost that does not grow with the traffic."""
