"""Small areas that borrow from each other, and covariates that are known everywhere."""
