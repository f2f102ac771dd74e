"""The slot problem of a balanced grid in cvxpy, solved by Clarabel. cvxpy is slow to import, so import these late."""
