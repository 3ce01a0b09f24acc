"""What `PSV` and `DPS` share: from a user's circuits to PUBs, and from their results to estimates.

`circuits` extends and compiles a circuit, `syndromes` keeps its checks apart, `labels` ties each
result to its PUB, and `shots` scores a Sampler's results. `front` has the base class.
"""
