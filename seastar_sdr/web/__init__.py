"""The live page, for a phone at the dish."""
