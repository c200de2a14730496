"""What builds and tests the package. It is not installed, and needs the standard library only."""
