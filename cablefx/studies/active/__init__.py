"""The impedance of a cell with mechanisms, which is linearised about its resting state."""
