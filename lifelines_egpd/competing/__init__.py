"""Competing risks: the cumulative incidence of each cause, from its cause-specific hazard."""
