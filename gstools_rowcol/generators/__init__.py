"""GSTools' generators and ours: they hold the options, the seed and the last plan."""
