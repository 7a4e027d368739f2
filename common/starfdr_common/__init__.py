"""What nodes and the center share: statistics, bit packing, stubs, gRPC and TLS settings."""

__version__ = "0.4.0"
