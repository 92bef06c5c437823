"""How well scenes detect: `vparse bench accuracy`, `disturbances` and `false-alarms`."""
