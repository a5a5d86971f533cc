# Fit interval counts with survreg; write the estimates and the seconds taken.
library(survival)
files <- commandArgs(trailingOnly = TRUE)
plan <- read.csv(files[1])
samples <- as.matrix(read.csv(files[2]))
plan$lifetime <- Surv(plan$lower, plan$upper, type = "interval2")
fit <- function(count) {
  plan$count <- count
  result <- survreg(lifetime ~ x1 + x2, plan[count > 0, ], weights = count)
  c(coef(result), -log(result$scale))
}
invisible(fit(samples[1, ]))
seconds <- system.time(estimates <- t(apply(samples, 1, fit)))[["elapsed"]]
write.csv(estimates, files[3], row.names = FALSE)
cat(seconds)
