"""Helpers that know nothing of control: the disk, YAML, typed entries and pictures."""
