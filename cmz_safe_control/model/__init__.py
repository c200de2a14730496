"""The problem, the data, and the set of models that fit both."""
