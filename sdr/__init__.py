"""IQ samples from radios and recordings."""
