"""The solver of the exact slot problem. A step takes linear time on a tree, and a correction for each loop.

It is Newton's method on the conditions of an optimum. Each node and each inverter is a *block* with a state
(P, Q, v, l), where l = (P^2 + Q^2) / v follows from the other three. The cost and each inequality are linear in the
state of one block, and the equations (14) tie a block to its parent alone. So the Newton system is a tree too.

Read the modules in this order:

1. `formulation.py` turns a slot problem into blocks and inequalities, and chooses the method.
2. `equations.py` writes the Newton system of the blocks. `inequalities.py` adds each inequality to its own block.
3. `elimination.py` solves that system, from the leaves to the root and back. `border.py` adds loops and generators.
4. `interior_point.py` repeats such steps until it is at an optimum. `active_set.py` does the same in fewer steps, if
   nothing has to be curtailed, and `many_slots.py` calls it for free slots. `power_flow.py` takes such steps without
   costs or limits.

Most of this is compiled by numba, which explains three habits. A kernel fills arrays that it is given. It binds the
arrays of a NamedTuple to local names before a loop, where each look-up would count a reference. And it copies in loops,
because an assignment between slices is slow to compile.
"""
