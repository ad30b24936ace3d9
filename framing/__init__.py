"""Frame synchronisation: soft bits to frames, and the files that frames are kept in.

Every search for a sync word uses `hard_correlator` or `soft_correlator`. `flywheel` is the state
machine that follows a short sync word from frame to frame. `hrpt`, `cadu`, `tip`, `hdlc`,
`ccsds.ahrpt` and `ccsds.lrpt` each describe one kind of frame, and offer LAYOUT, `new_deframer` and
`frame_from`.
"""
