"""MetOp AHRPT."""
