"""Conversions of what earlier releases stored in a run to today's form. None touches the disk."""
