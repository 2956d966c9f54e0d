"""The reversible Bayesian model behind ``kinetics``: its lag and order, and what follows from it."""
