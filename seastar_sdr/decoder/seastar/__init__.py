"""SeaStar frames and the SeaWiFS scans in them."""
