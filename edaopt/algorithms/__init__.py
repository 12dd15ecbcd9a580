"""Ask/tell optimizers on the unit cube. Internal: reach them through a sampler or `minimize`."""
