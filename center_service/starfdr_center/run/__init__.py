"""One run from end to end: a method, put to nodes over links, and its decision delivered."""
