"""Who a party is: certificates, their files, and TLS."""
