"""Detectors of what is wrong with a log, or with the model that a problem asks for."""
