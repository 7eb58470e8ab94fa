"""Design of experiments: plans, and what their models say of a machine (docs/experiments.md)."""
