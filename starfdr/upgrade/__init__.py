"""Migrates what earlier releases stored, so that all other code knows only today's formats."""
