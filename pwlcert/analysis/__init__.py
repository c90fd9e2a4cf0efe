"""The analyses: certificates and witnesses put together into results."""
