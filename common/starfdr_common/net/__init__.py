"""Connections: gRPC, dialling, proxies, and the gate that checks callers."""
