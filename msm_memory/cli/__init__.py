"""The msm-memory command."""
