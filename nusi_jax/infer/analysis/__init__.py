"""Parameters, their priors, and the likelihood."""
