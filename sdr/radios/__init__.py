"""Drivers: each turns one kind of radio into a stream of sample bytes."""
