"""One colour image in, scores out; and the photographic plan that the images add up to."""
