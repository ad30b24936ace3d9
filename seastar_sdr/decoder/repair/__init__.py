"""Mend image words from their soft bits and their neighbours."""
