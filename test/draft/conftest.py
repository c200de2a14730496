from cli.conftest import cmz

__all__ = ["cmz"]
