"""Seeded studies: the experiments of the paper, and the fault campaign."""
