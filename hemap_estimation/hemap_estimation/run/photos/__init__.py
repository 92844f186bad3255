"""The frames that a run keeps, and the pictures that it makes of them."""
