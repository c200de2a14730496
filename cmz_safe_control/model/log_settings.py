"""How a problem's logs are read. None of it is among the assumptions of a claim."""

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
