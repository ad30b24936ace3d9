"""One module for each command, with its `build_parser` and `run`.

Heavy packages are imported inside functions, so that --help and a bad flag are answered at once.
"""
