"""From censored rows to a fitted model and its draws."""
