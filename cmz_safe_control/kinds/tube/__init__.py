"""The tube certificate: a model with a history, and plans that keep the limits despite errors."""
