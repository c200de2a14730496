"""The `cmz` command."""
