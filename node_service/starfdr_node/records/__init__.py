"""What a site keeps: its book, its audit log and its outbox."""
