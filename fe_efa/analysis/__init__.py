"""What is fine in a medium and what is slow.

A formula is read: `periodic_terms` finds what repeats in it, and `symbolic_split` holds the
rest still. A
callable is made a formula by `tracing` if that can be done, and otherwise gets a `survey`.
"""
