"""Training of the colour detector's network. It needs the extra `train`, and no inspection does."""
