"""Path-traced images of hardware on steel, from generated shapes, materials and structure."""
