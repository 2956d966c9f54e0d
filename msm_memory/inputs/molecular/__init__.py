"""MD trajectories and topologies, to molecular features."""
