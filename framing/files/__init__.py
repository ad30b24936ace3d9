"""Recognise and read frame files, whichever program wrote them."""
