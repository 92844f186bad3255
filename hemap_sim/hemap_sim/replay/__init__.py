"""Trials whose views are kept, so that the detector can be run on them again with no mission."""
