"""Unattended reception, pass after pass."""
