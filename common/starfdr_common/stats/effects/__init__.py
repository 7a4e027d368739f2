"""The meta-analysis of effects: matching the sites' rows, screening them, and pooling them."""
