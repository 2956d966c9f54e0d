"""The main jobs as functions, from trajectories to a result. They import no heavy library."""
