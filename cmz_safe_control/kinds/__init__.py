"""The kinds of certificate. Other folders reach them through `base` and `registry` alone."""
