"""CenterService, for clients."""
