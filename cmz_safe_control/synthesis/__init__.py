"""From a model set to a gain, an invariant set and a checked certificate."""
