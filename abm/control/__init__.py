"""From a price path to the players' optimal paths."""
