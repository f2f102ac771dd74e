"""An interior-point solver for the exact slot problem that takes linear time on a tree."""

from pp_eem.dispatch.tree.formulation import solve_on_tree

__all__ = ["solve_on_tree"]
