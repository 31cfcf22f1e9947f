"""Which policy to deploy, decided from the outcomes of the replay and the forecast."""
