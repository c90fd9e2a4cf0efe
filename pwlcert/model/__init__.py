"""From the text of a loop to its exact piecewise-linear form."""
