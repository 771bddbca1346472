"""From a mask to electrodes."""
