"""A site's records: its book of accounts, its audit log and its outbox."""
