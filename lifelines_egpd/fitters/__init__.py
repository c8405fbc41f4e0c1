"""The lifelines classes. Each of core, curves, summary, decisions and plots extends the last."""
