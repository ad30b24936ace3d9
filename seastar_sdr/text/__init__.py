"""Numbers, addresses and text files as people write them."""
