"""The fusion center: methods as rounds, the ledger of bits, run history and its server."""
