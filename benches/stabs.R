# Times stabs for inference.py. It takes the rows and the workers, and prints the seconds and each frequency.
# data.bin has y, and then the columns of X.

given <- as.integer(commandArgs(TRUE))
data <- matrix(readBin("data.bin", "double", file.size("data.bin") / 8), given[1])
x <- data[, -1]
colnames(x) <- seq_len(ncol(x))
invisible(loadNamespace("glmnet"))
set.seed(1)
seconds <- system.time(
  found <- stabs::stabsel(x, data[, 1], fitfun = stabs::glmnet.lasso, q = 40, cutoff = 0.8, B = 50, mc.cores = given[2])
)
cat(seconds[["elapsed"]], found$max)
