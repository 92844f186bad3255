"""The files of a bag, whether they are split, compressed or cut off."""
