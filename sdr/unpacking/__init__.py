"""Read a file through its compression, its archive or its hexadecimal text."""
