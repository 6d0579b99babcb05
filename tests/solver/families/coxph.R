# Prints the values that coxph.rs records. Both files build the same data.
library(survival)
i <- 0:59
x <- sin(outer(i + 1, c(2.25, 6.25, 12.25) + 0.3))
d <- data.frame(x = x, event = i %% 4 != 1, stratum = i %% 7 %% 2, w = 0.5 + i %% 5 / 2, o = cos(i) / 3)
d$time <- ceiling(2 * exp(-0.8 * x[, 1] + 0.5 * x[, 2]) * (1 + (7 * i) %% 11) / 3)
d$start <- floor(d$time * (i %% 3) / 4)

for (ties in c("efron", "breslow")) {
  for (extras in c("", "s", "e", "w", "sewo")) {
    has <- function(letter) grepl(letter, extras)
    formula <- paste(
      if (has("e")) "Surv(start, time, event)" else "Surv(time, event)", "~ x.1 + x.2 + x.3",
      if (has("s")) "+ strata(stratum)", if (has("o")) "+ offset(o)"
    )
    d$weight <- if (has("w")) d$w else 1
    fit <- coxph(as.formula(formula), d, weights = weight, ties = ties, robust = FALSE, eps = 1e-11)
    survival <- summary(survfit(fit, newdata = d[1, ]), times = 5)$surv
    values <- c(coef(fit), fit$loglik[2], 2 * diff(fit$loglik), survival)
    cat(sprintf('(%s, "%s", [%s]),\n', tools::toTitleCase(ties), extras, toString(sprintf("%.9f", values))))
  }
}
