"""Algorithm 1, and the learner's decisions."""
