"""Safe control with a checkable proof, from a rough model, hard limits and a log."""
