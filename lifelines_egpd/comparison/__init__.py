"""Set models side by side: on the data that they saw, and on follow-up that they did not."""
