"""Studies over a loop's parameters: sweeps, tuning and advice."""
