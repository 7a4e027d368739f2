"""Speed, size and power, each measured beside what it is compared with. Run `make bench`."""
