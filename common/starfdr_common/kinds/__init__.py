"""The kinds of data, a folder for each. The core reaches them only through `registry`."""
