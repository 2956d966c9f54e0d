"""The mathematics, on integer arrays. It imports nothing from the other folders."""
