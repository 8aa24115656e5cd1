"""The kinds of term. Each gives columns for any rows, and a penalty on their coefficients."""
