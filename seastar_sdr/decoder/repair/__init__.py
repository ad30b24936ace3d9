"""Error concealment: estimate each image word from its soft bits and its neighbours.

`swath.py` cuts a swath into blocks, `block.py` iterates over one, `linear_prediction.py` fits the
prior, and `posterior.py` combines that with the soft bits.
"""
