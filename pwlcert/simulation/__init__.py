"""Time responses of a loop."""
