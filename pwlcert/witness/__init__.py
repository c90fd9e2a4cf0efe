"""Lower bounds, worst-case inputs and evidence of instability."""
