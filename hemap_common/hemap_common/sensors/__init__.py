"""Camera models, and what a depth camera does at edges."""
