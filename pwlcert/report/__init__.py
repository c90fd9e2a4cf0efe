"""The self-contained page for a design review."""
