"""The paper's method: layouts, fields, the linear program, and the traps that it makes."""
