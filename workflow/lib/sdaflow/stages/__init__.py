"""One module for each rule, named as the rule and its script."""
