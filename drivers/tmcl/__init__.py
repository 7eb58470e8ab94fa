"""The driver of a stepper-servo controller that speaks TMCL (docs/stand.md)."""
