"""Design rules: electrodes with nothing narrower than a foundry can make.

`apply` is the way in. It decides with `discs` which narrow features go, and `reshape` widens the
others. That moves the vertices of `loops` by a `quadratic` program, whose rows are the sites'
demands from `sensitivity` and the rule from `clearance`.
"""
