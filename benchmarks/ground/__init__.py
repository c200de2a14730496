"""The proving ground: machines from public simulators, and the judges of a guard on them."""
