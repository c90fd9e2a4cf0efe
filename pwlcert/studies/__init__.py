"""Studies over a loop's parameters: sweeps and tuning."""
