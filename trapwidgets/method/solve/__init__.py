"""The paper's method: patches, the linear program, HiGHS, and outlines."""
