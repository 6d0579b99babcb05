# For each line of input, fits the lasso in the working folder and prints the seconds that it took.
# Arguments: the loss, glmnet's type of algorithm for it, and the workers for the folds.

suppressPackageStartupMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
workers <- as.integer(arguments[3])
if (workers > 1) doMC::registerDoMC(workers)

doubles <- function(file) readBin(file, "double", file.size(file) / 8)
y <- doubles("y.bin")
if (arguments[1] == "cox") y <- survival::Surv(y[c(TRUE, FALSE)], y[c(FALSE, TRUE)])
x <- doubles("x.bin")
dim(x) <- c(NROW(y), length(x) / NROW(y))
lambda <- doubles("lambda.bin")
folds <- if (file.exists("folds.csv")) scan("folds.csv", quiet = TRUE) + 1

# Otherwise it ends the path once the fit stops improving.
glmnet.control(fdev = 0, devmax = 1)
solve <- function(fit, ...) {
  if (arguments[1] == "squared") {
    fit(x, y, lambda = lambda, standardize = FALSE, type.gaussian = arguments[2], ...)
  } else if (arguments[1] == "logistic") {
    fit(x, y, lambda = lambda, standardize = FALSE, family = "binomial", type.logistic = arguments[2], ...)
  } else {
    fit(x, y, lambda = lambda, standardize = FALSE, family = arguments[1], ...)
  }
}

# A column for each λ. A path that glmnet has cut short repeats its last fit.
coefficients <- function(path) {
  blocks <- coef(path)
  if (!is.list(blocks)) blocks <- list(blocks)
  has_intercept <- arguments[1] != "cox"
  intercept_last <- function(block) as.matrix(if (has_intercept) rbind(block[-1, ], block[1, ]) else block)
  do.call(rbind, lapply(blocks, intercept_last))[, pmin(seq_along(lambda), length(path$lambda))]
}

input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  gc()
  started <- Sys.time()
  path <- if (is.null(folds)) {
    solve(glmnet)
  } else {
    solve(cv.glmnet, foldid = folds, parallel = workers > 1)$glmnet.fit
  }
  seconds <- as.numeric(Sys.time() - started, units = "secs")
  if (!file.exists("beta.bin")) writeBin(as.vector(coefficients(path)), "beta.bin")
  cat(seconds, "\n")
}
