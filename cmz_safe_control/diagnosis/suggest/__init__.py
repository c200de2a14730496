"""The search for a change with which a refused problem certifies."""
