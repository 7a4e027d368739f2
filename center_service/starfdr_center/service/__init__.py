"""The center's gRPC service for clients, and the port on which it is served."""
