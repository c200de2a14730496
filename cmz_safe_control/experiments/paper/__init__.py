"""The paper's experiments, redone. docs/experiments.md discusses the results."""
