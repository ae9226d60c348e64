"""Bare matrices of samples: text columns, NumPy, MATLAB and plain HDF5. The user gives what they lack."""
