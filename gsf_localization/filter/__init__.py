"""The Gaussian sum and what can be done to it. It knows no satellite and no wheel."""
