"""Posterior draws of flows."""
