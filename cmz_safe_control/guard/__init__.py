"""The guard, which stands between a controller and its machine."""
