"""The exact checker. It imports the model only, and never a solver."""
