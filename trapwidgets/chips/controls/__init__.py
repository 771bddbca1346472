"""Control electrodes: cutting them, and their voltages."""
