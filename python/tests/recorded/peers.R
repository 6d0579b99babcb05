# The part of peers.py that needs R. The input and the output are JSON.
data <- jsonlite::fromJSON(file("stdin"))
x <- data$x
colnames(x) <- seq_len(ncol(x))
by_fit <- function(beta) unname(t(as.matrix(beta)[-1, ]))

grouped <- function(penalty, gamma) {
  fit <- grpreg::grpreg(x, data$y, rep(1:6, each = 3), penalty, lambda = data$alphas, gamma = gamma, eps = 1e-12)
  by_fit(fit$beta)
}
relaxed <- function(y, family) {
  given <- list(x, y, family, lambda = data$alphas / 3, relax = TRUE, control = list(thresh = 1e-16))
  fit <- do.call(glmnet::glmnet, given)
  lapply(c(0, 0.4), function(gamma) by_fit(coef(fit, gamma = gamma)))
}
set.seed(1)
stable <- stabs::stabsel(x, data$y, fitfun = stabs::glmnet.lasso, q = 5, cutoff = 0.8, B = 1000, papply = lapply)

found <- list(
  mcp = grouped("grMCP", 3), scad = grouped("grSCAD", 3.7),
  squared = relaxed(data$y, "gaussian"), logistic = relaxed(data$binary, "binomial"),
  stabs = unname(stable$max),
  versions = lapply(c(grpreg = "grpreg", glmnet = "glmnet", stabs = "stabs"), function(p) format(packageVersion(p)))
)
cat(jsonlite::toJSON(found, digits = 10, auto_unbox = TRUE))
