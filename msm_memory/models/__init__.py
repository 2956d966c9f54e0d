"""One model in the user's terms: its prior, its fit, its chains and its score."""
