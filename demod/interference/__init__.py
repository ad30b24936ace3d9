"""Find and remove interference: bursts, spurs and steady neighbours."""
