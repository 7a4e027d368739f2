"""Networking: gRPC clients and servers, proxies, relays, and the authorization of callers."""
