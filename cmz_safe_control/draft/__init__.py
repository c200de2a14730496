"""A first problem file, drafted from what logs hold."""
