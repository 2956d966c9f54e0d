"""The reversible Bayesian model behind ``kinetics``, and what follows from its posterior."""
