"""What belongs in a space though its model lacks it: known parts and the baseline."""
